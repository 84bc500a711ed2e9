"""Compares what replicas published with a calm single run. It knows nothing of the faults, and reads no state."""

from collections import Counter
from itertools import pairwise

from tests.chaos.counts import Counts
from tests.chaos.manifests import is_closed, names_settings, reached, span
from tests.chaos.outputs import FileOutputReader
from tests.chaos.replay import Replay
from tests.support.engine import manifest_of

_COUNTS = ("seen", "missed_key_records", "skipped", "filtered", "groups", "estimates", "undersized", "gaps")
_FIELDS = (*_COUNTS, "size", "partitions", "window", "records_sha256", "lineage", "log_id", "measures")
# A windowed sampler that was changed passes over the records of closed windows, which a calm run samples.
_FIELDS_AFTER_RELOAD = tuple(field for field in _FIELDS if field not in ("skipped", "filtered"))


def _view(manifest, records, sought=False, fields=_FIELDS):
    """What must be equal. Seek only estimates counts, and a closed window shows the skips of the whole topic so far."""
    if sought:
        return {"records": [record | {"weight": None} for record in records], "gaps": manifest["gaps"]}
    ignored = ("skipped", "filtered") if is_closed(manifest) else ()
    return {"records": records} | {field: manifest.get(field) for field in fields if field not in ignored}


def _picks(records):
    return [{field: record[field] for field in ("partition", "offset", "timestamp", "weight")} for record in records]


def _replayed(snapshot):
    """As (manifest, picks)."""
    records = (entry._asdict() | {"timestamp": entry.record.timestamp} for entry in snapshot.entries)
    return manifest_of(snapshot), _picks(records)


def _moved_back(old, new):
    if old["window"] and old["id"] != new["id"]:
        return new["id"] < old["id"]
    behind = any(reached(new).get(partition, -1) < end for partition, end in reached(old).items())
    return behind or is_closed(old) > is_closed(new)


def _period(manifest):
    """A window's id, without the lineage at its end."""
    return manifest["id"].rpartition("-")[0]


class Checker:
    """Call `check` for each topic, and then read `differences` and `compared`.

    `disturbed` is the replicas' Workspace, and `outputs` are its outputs by name. `latest` has the manifests that
    each sampler's link led to, in turn.
    """

    def __init__(self, disturbed, outputs, latest):
        self.differences = []
        self.compared = Counter()
        self._disturbed = disturbed
        self._outputs = outputs
        self._latest = latest

    def check(self, topic, log, calm):
        """`log` has each partition's messages.

        `calm` has an (entry, Workspace) for each version of the topic's entry that was used, with the final one last.
        A topic that expires has no calm Workspace, since only a replay can still read all of it.
        """
        self.compared["source records"] += sum(map(len, log))
        for name, settings in topic.samplers.items():
            runs = [
                (entry["samplers"][name], run and FileOutputReader(run).read(topic.name, name)) for entry, run in calm
            ]
            if not topic.changes(name):  # a changed sampler begins again
                self._check_order(
                    f"`latest` of {topic.name}/{name}", self._latest[topic.name, name], "moves of `latest`"
                )
            for output in map(self._outputs.get, topic.outputs):
                where, published = f"{topic.name}/{name} in {output.label}", output.read(topic.name, name)
                manifests = [manifest for manifest, _ in published]
                for orphan in output.orphans(topic.name, name):
                    self.differences.append(f"{where}: the records of {orphan} have no manifest")
                if output.keeps_order and not topic.changes(name):
                    self._check_order(where, manifests, "manifests in order")
                if not published:
                    self.differences.append(f"{where}: nothing was published")
                elif "window" not in settings:
                    self._check_samples(where, topic, name, published, runs, log)
                    self.compared[f"final samples in {output.label}"] += 1
                else:
                    if topic.expires:
                        self._check_replayed_windows(where, published, Replay(topic.name, name, settings, log))
                    elif topic.changes(name):
                        self._check_changed_windows(where, output, published, runs)
                    else:
                        self._check_windows(where, output, published, runs[-1][1])
                    if not topic.has_late_records:
                        found = Counts(log).differences(manifests, output.has_open_windows)
                        self.differences += [f"{where}: {difference}" for difference in found]
                        self.compared["windows counted in the log"] += len(manifests)
            if not topic.expires:
                self._check_latest(topic, name, runs[-1][1][-1])

    def _check_latest(self, topic, name, calm):
        last = self._disturbed.latest(topic.name, name)
        fields = _FIELDS_AFTER_RELOAD if topic.changes(name) else _FIELDS
        expected = _view(*calm, topic.is_sought, fields)
        if not last or _view(last.manifest, last.records, topic.is_sought, fields) != expected:
            self.differences.append(f"`latest` of {topic.name}/{name} is not the calm run's")

    def _check_order(self, where, manifests, tally):
        for old, new in pairwise(manifests):
            self.compared[tally] += 1
            if _moved_back(old, new):
                self.differences.append(
                    f"{where} moved back, from {old['id']} at {reached(old)} to {new['id']} at {reached(new)}"
                )

    def _check_each_once(self, where, found, expected):
        times, expected = Counter(found), set(expected)
        for window in sorted(times.keys() | expected):
            if times[window] != (window in expected):
                self.differences.append(
                    f"{where}: the window {window} is there {times[window]} times, not {int(window in expected)}"
                )

    def _check_windows(self, where, output, published, calm):
        expected = {each[0]["id"]: each for each in calm if output.has_open_windows or is_closed(each[0])}
        # `filtered` is of the whole topic, and no reason to write an open window again. `latest` must have it right.
        fields = tuple(field for field in _FIELDS if field != "filtered")
        self._check_each_once(where, (manifest["id"] for manifest, _ in published), expected)
        for manifest, records in published:
            if other := expected.get(manifest["id"]):
                self._compare(f"{where}, {manifest['id']}", _view(manifest, records), _view(*other, fields=fields))
                self.compared[f"{'closed' if is_closed(manifest) else 'open'} windows in {output.label}"] += 1

    def _check_changed_windows(self, where, output, published, runs):
        """Each window equals that of the calm run with its settings. `Counts` finds lost and repeated times."""
        final, calm = runs[-1]
        closed = [manifest for manifest, _ in published if is_closed(manifest)]
        ends = [span(manifest)[1] for manifest in closed]
        if output.keeps_order and ends != sorted(ends):
            self.differences.append(f"{where}: the windows are out of order")
        if max(ends, default=0) < max(span(manifest)[1] for manifest, _ in calm if is_closed(manifest)):
            self.differences.append(f"{where}: the last window that a calm run closed is not closed")
        self.compared["changes of settings between windows"] += sum(
            old["settings"] != new["settings"] for old, new in pairwise(closed)
        )
        expected = {each[0]["id"]: each for _, snapshots in runs for each in snapshots}
        for manifest, records in published:
            if not (is_closed(manifest) or names_settings(manifest, final)):
                self.differences.append(f"{where}: the open window {manifest['id']} of old settings is still there")
            elif manifest["id"] not in expected:
                self.differences.append(f"{where}: no calm run has the window {manifest['id']}")
            elif not manifest["window"].get("partial"):  # `Counts` judges those
                found, other = (manifest, records), expected[manifest["id"]]
                views = (_view(*each, fields=_FIELDS_AFTER_RELOAD) for each in (found, other))
                self._compare(f"{where}, {manifest['id']}", *views)
                self.compared[f"{'closed' if is_closed(manifest) else 'open'} windows in {output.label}"] += 1

    def _check_replayed_windows(self, where, published, replay):
        expected = {_period(each[0]): each for each in map(_replayed, replay.windows())}
        self._check_each_once(where, (_period(manifest) for manifest, _ in published), expected)
        fields = (*_COUNTS, "partitions")
        for manifest, records in published:
            if other := expected.get(_period(manifest)):
                wanted = _view(*other, fields=fields)
                self._compare(f"{where}, {manifest['id']}", _view(manifest, _picks(records), fields=fields), wanted)
                self.compared["windows under retention"] += 1

    def _check_samples(self, where, topic, name, published, runs, log):
        """A record that was wrongly in or out may be displaced by the end, so every snapshot on the way counts."""
        sought, (_, calm) = topic.is_sought, runs[-1]
        if calm:
            self._compare(f"{where}, at the end", _view(*published[-1], sought), _view(*calm[-1], sought))
        replays = [(settings, Replay(topic.name, name, settings, log)) for settings, _ in runs]
        for manifest, records in published:
            replay = next(
                each for settings, each in replays if not topic.changes(name) or names_settings(manifest, settings)
            )
            expected = _view(*_replayed(replay.up_to(reached(manifest))), sought, _COUNTS)
            self._compare(f"{where}, {manifest['id']}", _view(manifest, _picks(records), sought, _COUNTS), expected)
            self.compared["snapshots on the way"] += 1
        if len(logs := {manifest.get("log_id") for manifest, _ in published}) > 1:
            self.differences.append(f"{where}: the snapshots name several logs: {logs}")

    def _compare(self, where, found, expected):
        self.compared["sampled records"] += len(expected["records"])
        fields = [field for field in reversed(expected) if found.get(field) != expected[field]]
        if fields:
            example = f"{found.get(fields[0])!s:.300}, where a calm run has {expected[fields[0]]!s:.300}"
            self.differences.append(f"{where}: {', '.join(fields)} differ; {fields[0]} is {example}")
