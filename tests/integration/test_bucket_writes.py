"""What a bucket takes, whoever writes to it and wherever a writer crashes or stalls."""

import hashlib
import json
import time
from contextlib import suppress

import pytest

from reservoird.common.errors import Unavailable
from reservoird.config.bucket_settings import BucketUrl, Endpoint, StoreOptions
from reservoird.config.outputs import FileOutputSettings, ObjectStoreOutputSettings
from reservoird.config.values import Secret
from reservoird.outputs.file_output import FileOutput
from reservoird.outputs.object_store_output import ObjectStoreOutput
from reservoird.outputs.published_windows import OverlapsPublishedWindow
from tests.support.deliveries import ids, refuse, window, without_window
from tests.support.s3 import KEY_ID, SECRET, Prefix
from tests.support.s3_proxy import error, faulty_store


class Writer(ObjectStoreOutput):
    """One process's output. `before` and `after` are called around each request, with its number and its key."""

    def __init__(self, bucket, before=None, after=None, **settings):
        keys = {"access_key_id": Secret(KEY_ID), "secret_access_key": Secret(SECRET)}
        options = StoreOptions(endpoint=Endpoint(bucket.endpoint), **keys)
        super().__init__(ObjectStoreOutputSettings(url=BucketUrl.parse(bucket.url), options=options, **settings))
        self._is_store_tried, self.requests, send = True, [], self._bucket._request

        def request(action, key, *rest, **options):
            self.requests.append((action, key))
            number = len(self.requests)
            before and before(number, key)
            result = send(action, key, *rest, **options)
            after and after(number, key)
            return result

        self._bucket._request = request


def write(bucket, *deliveries, **settings):
    writer = Writer(bucket, **settings)
    return [writer.write(delivery) for delivery in deliveries]


def at_request(step, action):
    return lambda number, _: number == step and action()


def crash():
    raise Unavailable("crashed")


def holds(bucket):
    """The ids of the snapshots. Each must be whole, with no records beside them, and the latest one must be named."""
    found = bucket.snapshot_ids("t", "s")
    records = [key for key in bucket.keys("t/s/snapshots") if not key.endswith("manifest.json")]
    assert records == [f"t/s/snapshots/{name}/records.jsonl" for name in found]
    for name, key in zip(found, records, strict=True):
        manifest = bucket.read_json(f"t/s/snapshots/{name}/manifest.json")
        assert manifest["records_sha256"] == hashlib.sha256(bucket.read(key)).hexdigest()
    assert bucket.read_json("t/s/latest.json") == {"id": found[-1]}
    return found


def steps_of_a_write(endpoint, earlier, delivery):
    """Yields each request's number, with a new prefix that holds the earlier snapshot."""
    write(counted := Prefix(endpoint), earlier)
    (writer := Writer(counted)).write(delivery)
    for step in range(1, len(writer.requests) + 1):
        write(fresh := Prefix(endpoint), earlier)
        yield step, fresh


def test_records_come_first_then_the_manifest_then_latest(bucket):
    (writer := Writer(bucket)).write(first := window(0))

    changes = [(action, key.removeprefix("t/s/")) for action, key in writer.requests if action not in ("read", "list")]
    assert [each for each in changes if ".staging" not in each[1]] == [
        ("write by a conditional put", ".claim.json"),
        ("copy to", f"snapshots/{first.snapshot.id}/records.jsonl"),
        ("copy to", f"snapshots/{first.snapshot.id}/manifest.json"),
        ("write by a conditional put", "latest.json"),
        ("write by a conditional put", ".claim.json"),
    ]
    assert holds(bucket) == ids(first) and bucket.keys("t/s/.staging") == []


@pytest.mark.parametrize("name", ["a b/ü+x%41", "year=2026/x&y"])
def test_a_prefix_is_taken_as_it_is_typed(s3_endpoint, name):
    write(bucket := Prefix(s3_endpoint, f"{Prefix(s3_endpoint).name}/{name}"), first := window(0), second := window(1))
    assert holds(bucket) == ids(first, second)


@pytest.mark.parametrize("later", [window(0), window(0, records=1), window(0, size=3)])
@pytest.mark.parametrize("loses_claim_file", [False, True])
def test_a_closed_window_is_neither_replaced_nor_joined_by_another(bucket, later, loses_claim_file):
    write(bucket, first := window(0))
    before = bucket.read(f"t/s/snapshots/{first.snapshot.id}/manifest.json")
    if loses_claim_file:
        bucket.store.delete("t/s/.claim.json")

    assert write(bucket, later) == [None]
    assert holds(bucket) == ids(first) and bucket.read(f"t/s/snapshots/{first.snapshot.id}/manifest.json") == before


def test_a_window_that_would_repeat_part_of_a_closed_one_is_refused(bucket):
    write(bucket, window(0))
    with pytest.raises(OverlapsPublishedWindow):
        write(bucket, window(0, width=2))


def test_a_write_that_fails_at_any_request_is_finished_by_its_retry_and_counted_once(s3_endpoint):
    first, second = window(0), window(1)
    for step, bucket in steps_of_a_write(s3_endpoint, first, second):
        writer = Writer(bucket, after=at_request(step, crash))  # the store did it, but the answer was lost
        with pytest.raises(Unavailable, match="crashed"):
            writer.write(second)
        assert [writer.write(second), writer.write(second)] == [0, None], step
        assert holds(bucket) == ids(first, second) and bucket.keys("t/s/.staging") == []


def test_after_a_crash_at_any_request_and_a_change_of_settings_the_window_is_there_once(s3_endpoint):
    first, old, new, winners = window(0), window(1), window(1, size=3), set()
    for step, bucket in steps_of_a_write(s3_endpoint, first, old):
        with pytest.raises(Unavailable, match="crashed"):
            Writer(bucket, before=at_request(step, crash)).write(old)
        last_closed = Writer(bucket).last_closed(new.history)
        write(bucket, new)

        winner = old if last_closed.id == old.snapshot.id else new
        assert holds(bucket) == ids(first, winner) and bucket.keys("t/s/.staging") == [], step
        winners.add(winner.snapshot.id)
    assert len(winners) == 2


@pytest.mark.parametrize("keep", [None, 1])
def test_a_writer_that_stalls_at_any_request_changes_nothing_when_it_wakes(s3_endpoint, keep):
    first, stale = window(0), window(1)._replace(confirm_publisher=refuse)
    successors = [window(start, size=3) for start in (1, 2, 3)]
    for step, bucket in steps_of_a_write(s3_endpoint, first, stale):
        left = []

        def take_over(bucket=bucket, left=left):
            if not left:
                left.append(None)
                Writer(bucket).last_closed(successors[0].history)
                write(bucket, *successors, keep=keep)
                left[:] = [holds(bucket)]

        with suppress(Unavailable):
            Writer(bucket, before=at_request(step, take_over)).write(stale)

        assert [holds(bucket)] == left and len(left[0]) == (keep or 4), step


def test_a_stale_writer_that_stalls_at_any_request_does_not_move_latest_back(s3_endpoint):
    first, stale, newer = without_window(1), without_window(2), without_window(3)
    for step, bucket in steps_of_a_write(s3_endpoint, first, stale):
        Writer(bucket, before=at_request(step, lambda bucket=bucket: write(bucket, newer))).write(stale)
        assert holds(bucket)[-1] == newer.snapshot.id, step


def test_a_sample_that_has_seen_less_or_the_same_is_not_written(bucket):
    first = without_window(5)
    assert write(bucket, first, without_window(4, at=10), without_window(5, at=11)) == [0, None, None]
    with pytest.raises(Unavailable, match="not the publisher"):
        write(bucket, without_window(6, size=3)._replace(confirm_publisher=refuse))
    assert holds(bucket) == ids(first)


def test_a_stale_publisher_closes_no_window_once_a_changed_sampler_has_asked(bucket):
    stale, changed = (each._replace(confirm_publisher=refuse) for each in (window(2), window(2, width=2)))
    assert Writer(bucket).last_closed(changed.history) is None
    with pytest.raises(Unavailable, match="not the publisher"):
        write(bucket, stale)
    write(bucket, changed)
    assert holds(bucket) == ids(changed)


@pytest.mark.parametrize("again", [window(1), window(1, size=3)])
def test_a_claim_whose_staged_objects_were_deleted_is_given_up_and_its_records_are_cleared(bucket, again):
    write(bucket, first := window(0))
    with pytest.raises(Unavailable):
        Writer(bucket, after=lambda _, key: key.endswith("records.jsonl") and crash()).write(window(1))
    for key in bucket.keys("t/s/.staging"):
        bucket.store.delete(key)

    assert write(bucket, again) == [0]
    assert holds(bucket) == ids(first, again)


def test_a_window_that_the_user_deleted_no_longer_counts_as_published(bucket):
    write(bucket, first := window(0), second := window(1))
    bucket.store.delete(f"t/s/snapshots/{second.snapshot.id}/manifest.json")

    assert Writer(bucket).last_closed(second.history).id == first.snapshot.id
    write(bucket, changed := window(1, size=3))
    assert holds(bucket) == ids(first, changed)


@pytest.mark.parametrize(("content", "said"), [(b"{", "is damaged"), (b'{"format_version": 2}', "a later version")])
def test_a_claim_file_that_cannot_be_used_is_named(bucket, content, said):
    bucket.store.put("t/s/.claim.json", content)
    with pytest.raises(Unavailable, match=rf"t/s/\.claim\.json.* {said}"):
        write(bucket, window(0))


@pytest.mark.parametrize("content", [b"{", b"[]", json.dumps({"id": "../x"}).encode()])
def test_a_damaged_latest_is_replaced(bucket, content):
    bucket.store.put("t/s/latest.json", content)
    write(bucket, first := without_window(1))
    assert holds(bucket) == ids(first)


@pytest.mark.parametrize(("make", "keep", "kept"), [(window, None, 27), (window, 3, 3), (without_window, None, 24)])
def test_keep_is_as_for_files_and_a_write_takes_no_more_requests_as_snapshots_gather(bucket, make, keep, kept):
    deliveries, requests = [make(n) for n in range(1, 28)], []

    def count(request, forward):
        requests[-1].append(request.path)
        return forward()

    with faulty_store(bucket.endpoint, count) as endpoint:
        writer = Writer(Prefix(endpoint, bucket.name), keep=keep)
        for delivery in deliveries:
            requests.append([])
            writer.write(delivery)

    assert holds(bucket) == ids(*deliveries[-kept:])
    assert [len(requests[1]), len(requests[-1])] == [14, 16 if kept < 27 else 14]  # two delete the oldest
    listings = [path for each in requests[1:] for path in each if "list-type" in path]
    assert all(".staging" in path or "start-after" in path for path in listings)  # never all the snapshots


def test_keep_counts_what_another_writer_added(bucket):
    writer = Writer(bucket, keep=2)
    writer.write(window(0))
    write(bucket, window(1), third := window(2))
    writer.write(fourth := window(3))
    assert holds(bucket) == ids(third, fourth)


def test_a_writer_that_stalls_before_it_prunes_does_not_remove_a_newer_snapshot(bucket):
    second, newer_writer = window(1), Writer(bucket)  # it has not pruned yet

    def overtake(_, key):
        if key == "t/s/snapshots" and bucket.snapshot_ids("t", "s"):
            newer_writer.write(second)

    Writer(bucket, before=overtake, keep=1).write(window(0))
    assert holds(bucket)[-1] == second.snapshot.id


def test_keep_counts_afresh_after_the_bucket_was_emptied(bucket):
    writer = Writer(bucket, keep=1)
    writer.write(window(0))
    for key in bucket.keys("t"):
        bucket.store.delete(key)
    writer.write(window(1))
    writer.write(third := window(2))
    assert holds(bucket) == ids(third)


def test_an_open_window_that_was_copied_from_a_folder_is_not_taken_for_the_closed_one(bucket, tmp_path):
    FileOutput(FileOutputSettings(dir=str(tmp_path))).write(still_open := window(0, complete=False, records=1))
    place = f"t/s/snapshots/{still_open.snapshot.id}"
    for file in (tmp_path / place).iterdir():
        bucket.store.put(f"{place}/{file.name}", file.read_bytes())

    with pytest.raises(Unavailable, match=f"{place} is not a closed window.*delete it"):
        write(bucket, window(0))
    for key in bucket.keys(place):
        bucket.store.delete(key)
    assert write(bucket, closed := window(0)) == [0] and holds(bucket) == ids(closed)


def test_latest_moves_although_its_put_first_meets_a_conflict(bucket):
    conflicts = [error(409, "ConditionalRequestConflict")] * 20

    def answer(request, forward):
        is_put_of_latest = request.command == "PUT" and request.path.endswith("latest.json")
        return conflicts.pop() if conflicts and is_put_of_latest else forward()

    with faulty_store(bucket.endpoint, answer) as endpoint:
        writer = Writer(Prefix(endpoint, bucket.name))
        with pytest.raises(Unavailable, match="409 ConditionalRequestConflict"):
            writer.write(first := window(0))
        conflicts.clear()
        assert writer.write(first) == 0
    assert holds(bucket) == ids(first)


def test_a_large_upload_does_not_count_as_a_standstill_while_it_is_within_its_time(bucket):
    writer, began = Writer(bucket), time.monotonic()
    writer._bucket.put("large", bytes(4_000_000))
    assert writer.request_deadline >= began + 15 + 20
