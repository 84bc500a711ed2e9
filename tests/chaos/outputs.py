"""Reads back what each output holds. To add an output, give it a class here, and name it in a topic's `to`."""

import json
from collections import defaultdict
from functools import cached_property

from tests.support.snapshots import own_headers, read_snapshot


class FileOutputReader:
    """The file output of a Workspace."""

    label = "files"
    has_open_windows = True
    keeps_order = False  # whether `read` gives snapshots in the order in which they were written

    def __init__(self, workspace):
        self.settings = {"type": "file", "dir": str(workspace.samples), "keep": 1_000_000}
        self._workspace = workspace

    def read(self, topic, sampler):
        """Each snapshot as (manifest, records)."""
        return [(each.manifest, each.records) for each in map(read_snapshot, self._workspace.snapshots(topic, sampler))]

    def orphans(self, topic, sampler):
        """The ids of snapshots that have records and no manifest. Here `read` raises for those."""
        return []


class KafkaOutputReader:
    """The Kafka output of a Workspace. It reads each topic once, so ask only when the replicas have ended."""

    label = "Kafka"
    has_open_windows = False
    keeps_order = True

    def __init__(self, workspace, kafka):
        self.settings = workspace.both_outputs()["bus"]
        self._kafka = kafka
        self._records = {}

    def read(self, topic, sampler):
        records = self._records_of(topic, sampler)
        return [(manifest, records.get(manifest["id"], [])) for manifest in self._manifests[topic, sampler]]

    def orphans(self, topic, sampler):
        return sorted(self._records_of(topic, sampler).keys() - {m["id"] for m in self._manifests[topic, sampler]})

    def _messages(self, topic):
        return self._kafka.read(topic) if topic in self._kafka.topics() else []

    @cached_property
    def _manifests(self):
        manifests = defaultdict(list)
        for message in self._messages(self.settings["manifest_topic"]):
            manifest = json.loads(message.value())
            manifests[manifest["topic"], manifest["sampler"]].append(manifest)
        return manifests

    def _records_of(self, topic, sampler):
        """By snapshot id."""
        if (topic, sampler) not in self._records:
            found = self._records[topic, sampler] = {}
            for message in self._messages(f"{topic}.{sampler}"):
                found.setdefault(own_headers(message)["snapshot"], []).append(_as_record(topic, message))
            for records in found.values():
                records.sort(key=lambda record: (record["partition"], record["offset"]))
        return self._records[topic, sampler]


class BucketOutputReader:
    """An object_store output. It copies the bucket into `folder` once, so ask only when the replicas have ended."""

    label = "the bucket"
    has_open_windows = False
    keeps_order = False

    def __init__(self, bucket, folder):
        self.settings = bucket.output(keep=1_000_000)
        self._bucket = bucket
        self._folder = folder

    def read(self, topic, sampler):
        whole = (path.parent for path in self._files(topic, sampler, "manifest.json"))
        return [(each.manifest, each.records) for each in map(read_snapshot, whole)]

    def orphans(self, topic, sampler):
        folders = (path.parent for path in self._files(topic, sampler, "records.jsonl"))
        return [folder.name for folder in folders if not (folder / "manifest.json").exists()]

    def _files(self, topic, sampler, name):
        return sorted(self._copy.glob(f"{topic}/{sampler}/snapshots/*/{name}"))

    @cached_property
    def _copy(self):
        return self._bucket.download(self._folder)


def outputs_of(workspace, kafka, bucket):
    """By their names in the config."""
    return {
        "disk": FileOutputReader(workspace),
        "bus": KafkaOutputReader(workspace, kafka),
        "lake": BucketOutputReader(bucket, workspace.folder / "bucket"),
    }


def _as_record(topic, message):
    """A message of the output topic, as a file shows it."""
    headers = own_headers(message)
    numbers = ("partition", "offset", "timestamp", "weight", "group")
    return {
        "topic": topic,
        **{name: json.loads(headers[name]) for name in numbers if name in headers},
        "size": len(message.key()) + len(message.value()),
        "key": message.key().decode(),
        "key_encoding": "text",
        "value": json.loads(message.value()),
        "value_encoding": "json",
        "headers": [],
    }
