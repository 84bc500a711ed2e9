"""Compares what replicas published with a calm single run. It knows nothing of the faults, and reads no state."""

import json
from collections import Counter, defaultdict
from itertools import pairwise

from tests.chaos.replay import Replay
from tests.chaos.workload import samplers
from tests.support.engine import manifest_of
from tests.support.snapshots import own_headers, read_snapshot

_COUNTS = ("seen", "skipped", "filtered", "groups", "estimates", "undersized")
_FIELDS = (*_COUNTS, "size", "gaps", "partitions", "window", "records_sha256")


def reached(manifest):
    return {int(partition): offsets["to"] for partition, offsets in manifest["partitions"].items()}


def _is_closed(manifest):
    return bool(manifest["window"] and manifest["window"]["complete"])


def _view(manifest, records, sought, fields=_FIELDS):
    """What must be equal. Seek only estimates counts, and a closed window shows the skips of the whole topic so far."""
    if sought:
        return {"records": [record | {"weight": None} for record in records], "gaps": manifest["gaps"]}
    ignored = ("skipped", "filtered") if _is_closed(manifest) else ()
    return {"records": records} | {field: manifest[field] for field in fields if field not in ignored}


def _picks(records):
    return [{field: record[field] for field in ("partition", "offset", "weight")} for record in records]


def _as_record(topic, message):
    """A message of the output topic, as a file shows it."""
    headers = own_headers(message)
    numbers = ("partition", "offset", "timestamp", "weight", "group")
    return {
        "topic": topic,
        **{name: json.loads(headers[name]) for name in numbers if name in headers},
        "key": message.key().decode(),
        "key_encoding": "text",
        "value": json.loads(message.value()),
        "value_encoding": "json",
        "headers": [],
    }


def _moved_back(old, new):
    if old["window"] and old["id"] != new["id"]:
        return new["id"] < old["id"]
    behind = any(reached(new).get(partition, -1) < end for partition, end in reached(old).items())
    return behind or _is_closed(old) > _is_closed(new)


class Checker:
    """`disturbed` and `calm` are Workspaces. `latest` has the manifests that each sampler's link led to, in turn."""

    def __init__(self, kafka, topics, disturbed, calm, latest):
        self.differences = []
        self.compared = Counter()
        self._kafka = kafka
        self._disturbed = disturbed
        self._calm = calm
        self._existing = kafka.topics()
        self._logs = {}
        self._manifests = defaultdict(list)
        for message in self._read(disturbed.manifest_topic):
            manifest = json.loads(message.value())
            self._manifests[manifest["topic"], manifest["sampler"]].append(manifest)
        for topic, name, settings in samplers(topics):
            self._check(topic, name, settings, latest[topic["name"], name])

    def _read(self, topic):
        return self._kafka.read(topic) if topic in self._existing else []

    def _check(self, entry, name, settings, latest):
        topic, sought = entry["name"], entry["read"] == "seek"
        calm = [(each.manifest, each.records) for each in map(read_snapshot, self._calm.snapshots(topic, name))]
        disk = [(each.manifest, each.records) for each in map(read_snapshot, self._disturbed.snapshots(topic, name))]
        outputs = {"files": disk}
        self._check_order(f"`latest` of {topic}/{name}", latest, "moves of `latest`")
        if "bus" in entry["snapshot"]["to"]:
            outputs["Kafka"] = self._read_bus(topic, name)
            self._check_order(f"{topic}/{name} in Kafka", self._manifests[topic, name], "manifests in order")
        for output, published in outputs.items():
            where = f"{topic}/{name} in {output}"
            if "window" in settings:
                expected = [each for each in calm if output == "files" or _is_closed(each[0])]
                self._check_windows(where, published, expected, f"windows in {output}")
            elif not published:
                self.differences.append(f"{where}: nothing was published")
            else:
                self._compare(f"{where}, at the end", _view(*published[-1], sought), _view(*calm[-1], sought))
                self.compared[f"final samples in {output}"] += 1
                self._check_earlier(where, published, Replay(topic, name, settings, self._log(topic)), sought)
        last = self._disturbed.latest(topic, name)
        if not last or _view(last.manifest, last.records, sought) != _view(*calm[-1], sought):
            self.differences.append(f"`latest` of {topic}/{name} is not the calm run's")

    def _read_bus(self, topic, name):
        """Each manifest in the order written, with all the records that name it."""
        records = defaultdict(list)
        for message in self._read(f"{topic}.{name}"):
            records[own_headers(message)["snapshot"]].append(_as_record(topic, message))
        manifests = self._manifests[topic, name]
        for orphan in sorted(records.keys() - {manifest["id"] for manifest in manifests}):
            self.differences.append(f"{topic}/{name} in Kafka: the records of {orphan} have no manifest")
        return [(m, sorted(records[m["id"]], key=lambda r: (r["partition"], r["offset"]))) for m in manifests]

    def _log(self, topic):
        if topic not in self._logs:
            self._logs[topic] = [[] for _ in range(self._existing[topic])]
            for message in self._read(topic):
                self._logs[topic][message.partition()].append(message)
            self.compared["source records"] += sum(map(len, self._logs[topic]))
        return self._logs[topic]

    def _check_order(self, where, manifests, tally):
        for old, new in pairwise(manifests):
            self.compared[tally] += 1
            if _moved_back(old, new):
                self.differences.append(
                    f"{where} moved back, from {old['id']} at {reached(old)} to {new['id']} at {reached(new)}"
                )

    def _check_windows(self, where, published, calm, tally):
        times, expected = Counter(m["id"] for m, _ in published), {each[0]["id"]: each for each in calm}
        for window in sorted(times.keys() | expected.keys()):
            if times[window] != (window in expected):
                self.differences.append(
                    f"{where}: the window {window} is there {times[window]} times, not {int(window in expected)}"
                )
        for manifest, records in published:
            if other := expected.get(manifest["id"]):
                self._compare(f"{where}, {manifest['id']}", _view(manifest, records, False), _view(*other, False))
                self.compared[f"{'closed' if _is_closed(manifest) else 'open'} {tally}"] += 1

    def _check_earlier(self, where, published, replay, sought):
        """A record that was wrongly in or out may be displaced by the end, so every snapshot on the way counts."""
        for manifest, records in published:
            calm = replay.up_to(reached(manifest))
            expected = _view(manifest_of(calm), _picks(entry._asdict() for entry in calm.entries), sought, _COUNTS)
            self._compare(f"{where}, {manifest['id']}", _view(manifest, _picks(records), sought, _COUNTS), expected)
            self.compared["snapshots on the way"] += 1

    def _compare(self, where, found, expected):
        self.compared["sampled records"] += len(expected["records"])
        fields = [field for field in reversed(expected) if found.get(field) != expected[field]]
        if fields:
            example = f"{found.get(fields[0])!s:.300}, where a calm run has {expected[fields[0]]!s:.300}"
            self.differences.append(f"{where}: {', '.join(fields)} differ; {fields[0]} is {example}")
