"""`read: auto` corrects its first choice, and the records stay those of a scan."""

from tests.support.quotas import quota
from tests.support.sampling import sample, without_weights
from tests.support.wikipedia_edits import edits
from tests.support.workspace import entry, uniform


def test_small_topics_are_scanned_with_no_seek(kafka, workspace, start_daemon):
    topics = [kafka.create_topic() for _ in range(3)]
    for topic in topics:
        kafka.produce(topic, edits(300))
    daemon = start_daemon(workspace.configure(*(entry(topic, {"all": uniform(5)}, read="auto") for topic in topics)))
    for topic in topics:
        manifest = workspace.wait_for_seen(daemon, topic, 300).manifest
        assert (manifest["read"], manifest["seen_exact"]) == ("scan", True)
        assert daemon.metric("messages_consumed_total", topic=topic) == 300


def test_a_scan_that_is_throttled_gives_way_to_seek(kafka):
    topic, client_id = kafka.create_topic(), kafka.name("throttled")
    kafka.produce(topic, [b'"%b"' % (b"x" * 1000)] * 40_000, properties={"batch.size": 16_384})
    with quota(kafka.bootstrap, [client_id], "consumer_byte_rate", 300_000):
        chosen = sample(kafka.bootstrap, topic, 5, "-X", f"client.id={client_id}")
    assert (chosen.manifest["read"], chosen.manifest["seen"]) == ("seek", 40_000)
    assert without_weights(chosen) == without_weights(sample(kafka.bootstrap, topic, 5, "--read", "scan"))


def test_a_small_topic_of_huge_records_is_sought(kafka):
    topic = kafka.create_topic(config={"max.message.bytes": "2000000"})
    kafka.produce(topic, [b'"%b"' % (b"x" * 900_000)] * 400, properties={"compression.type": "lz4"})
    chosen = sample(kafka.bootstrap, topic, 3)
    assert (chosen.manifest["read"], chosen.manifest["seen"]) == ("seek", 400)
    assert chosen.positions == sample(kafka.bootstrap, topic, 3, "--read", "scan").positions
