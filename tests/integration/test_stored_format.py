"""State of format 1, from tests/fixtures. If this fails, mend the code or migrate; never make the fixture again."""

import json
import shutil
import sqlite3
import zlib
from contextlib import closing

import pytest

from tests.fixtures.fixture import PARTITIONS, Fixture, log_id
from tests.support.replicas import both_modes
from tests.support.snapshots import read_snapshot

FIXTURE = Fixture(1)


@pytest.fixture
def topics(kafka):
    """Their names are part of the state, so they cannot have the test's prefix."""
    kafka.delete_topics(*kafka.topics().keys() & FIXTURE.topics)
    yield [kafka.create_topic(name, PARTITIONS) for name in FIXTURE.topics]
    kafka.delete_topics(*FIXTURE.topics)


def roughly(value):
    """The last bits of a logarithm differ between processors."""
    return json.loads(json.dumps(value), parse_float=lambda text: pytest.approx(float(text), rel=1e-9))


def test_both_stores_show_the_stored_snapshots_and_sampling_goes_on(kafka, topics, tmp_path):
    (expected,) = FIXTURE.read_lines("snapshots.json")
    ids = {expected["log_ids"][topic].encode(): log_id(kafka, topic).encode() for topic in topics}

    def moved(sealed):
        """Kafka chooses a topic's id, so the state is given this one's. No other byte of a value changes."""
        value = sealed[5:]
        for old, new in ids.items():
            assert len(old) == len(new)
            value = value.replace(old, new)
        return sealed[:1] + zlib.crc32(value, sealed[0]).to_bytes(4, "big") + value

    single, replicas = modes = both_modes(tmp_path, kafka)
    (single.folder / "state").mkdir(parents=True)
    with closing(sqlite3.connect(shutil.copy(FIXTURE.folder / "state.db", single.folder / "state"))) as db, db:
        db.create_function("moved", 1, moved)
        db.execute("UPDATE items SET value = moved(value)")
    replicas.write_state([r._replace(value=r.value and moved(r.value)) for r in FIXTURE.read_state_log()])
    first, second = FIXTURE.halves()

    for topic in topics:
        kafka.produce(topic, [b"whatever reads this has not used the state"] * len(first))
    for shown in FIXTURE.run(*modes):
        assert shown == roughly(expected["stored"])
    sizes = {(record.key.decode(), record.timestamp): len(record.key + record.value) for record in first}
    for snapshot in map(read_snapshot, single.samples.glob("*/*/snapshots/*")):
        for line in snapshot.records:
            assert line["size"] == (None if snapshot.manifest["redact"] else sizes[line["key"], line["timestamp"]])

    for topic in topics:
        kafka.produce(topic, second)
    for shown in FIXTURE.run(*modes):
        assert shown == roughly(expected["continued"])
