"""Avro, Protobuf and JSON Schema through a real registry, written and read back by confluent-kafka's own classes."""

# ruff: noqa: F811  (the imported fixture is named again as an argument)

import base64
import json
import ssl

import pytest
from confluent_kafka.schema_registry import Schema, SchemaReference, SchemaRegistryClient
from confluent_kafka.schema_registry.protobuf import ProtobufSerializer
from confluent_kafka.serialization import SerializationContext

from reservoird.cli.support.config_file import load
from reservoird.common.errors import Unavailable
from reservoird.formats.framing import write_id
from reservoird.formats.schema_cache import SchemaCache
from reservoird.kafka.registry_client import RegistryClient
from tests.support.all_field_types import PROTO_VALUE, proto_class
from tests.support.apicurio import apicurio, registry  # noqa: F401
from tests.support.certificates import Authority
from tests.support.cli import run_cli
from tests.support.kafka import Record
from tests.support.registry_proxy import RegistryProxy
from tests.support.sampling import seek_and_scan
from tests.support.schema_engine import avro_schema, frame, hashed
from tests.support.schemas import FORMATS, Serdes, avro_record, compile_protos, message_class, order
from tests.support.snapshots import own_headers
from tests.support.workspace import entry, uniform

WEIGHTED = {"type": "weighted", "size": 20, "weight": "value.amount", "where": {"value.customer.tier": "gold"}}
UNKNOWN = Record(frame(b"\0", 2_000_000))
NUMBER_KEY = (1 << 24).to_bytes(8)  # it looks like a frame of schema 1


@pytest.fixture
def front(registry):
    with RegistryProxy(registry) as front:
        yield front


def orders(count):
    return [order(number, 1 + number % 2) for number in range(count)]


def fill(kafka, url, form, count, partitions=1):
    """Two versions, with Avro keys. One record in three has its schemas' GUIDs in headers."""
    topic = kafka.create_topic(partitions=partitions)
    writers = [Serdes(url, topic, form), Serdes(url, topic, form, in_header=True)]
    kafka.produce(
        topic, [writers[each["id"] % 3 == 0].record(each, f"order-{each['id']}") for each in orders(count)], 0
    )
    return topic


def by_offset(messages):
    return sorted(messages, key=lambda message: int(own_headers(message)["offset"]))


def test_every_format_is_sampled_as_json_is_and_stays_readable(kafka, workspace, front):
    topics = {form: fill(kafka, front.url, form, 60) for form in FORMATS}
    for topic in topics.values():
        kafka.produce(topic, [UNKNOWN, Record(None), Record(kafka.read(topic)[1].value()[:20], NUMBER_KEY)])
    samplers = {
        "all": uniform(),
        "large": WEIGHTED,
        "keys": uniform(where={"key": "order-3"}, per="value.items[1].sku"),
    }

    workspace.run(
        *(entry(topic, samplers, "1h") for topic in topics.values()),
        schema_registry={"url": front.url},
        outputs=workspace.both_outputs(),
    )

    for form, topic in topics.items():
        *good, unknown, tombstone, broken = workspace.latest(topic).records
        assert [(each["key"], each["value"]) for each in good] == [(f"order-{each['id']}", each) for each in orders(60)]
        assert {(each["key_encoding"], each["value_encoding"]) for each in good} == {("avro", form)}
        assert [each["value_encoding"] for each in (unknown, tombstone, broken)] == ["base64", None, "base64"]
        assert base64.b64decode(broken["key"]) == NUMBER_KEY
        large = workspace.latest(topic, "large").manifest
        assert (large["size"], large["seen"], large["skipped"], large["filtered"]) == (20, 60, {"undecodable": 2}, 1)
        assert [(each["offset"], each["group"]) for each in workspace.latest(topic, "keys").records] == [(3, "s1")]
        reader, copies = Serdes(front.url, f"{topic}.all", form), by_offset(kafka.read(f"{topic}.all"))
        assert [(reader.key(each), reader.value(each)) for each in copies[:60]] == [
            (e["key"], e["value"]) for e in good
        ]
        assert copies[60].value() == UNKNOWN.value


def test_an_output_with_its_own_registry_rewrites_the_ids(kafka, workspace, front):
    topics = {form: fill(kafka, front.url, form, 6) for form in FORMATS}
    for topic in topics.values():
        kafka.produce(topic, [UNKNOWN, Record(b"plain", NUMBER_KEY)])
    with apicurio() as other:
        for number in range(3):  # so that no id means the same in both
            SchemaRegistryClient({"url": other}).register_schema(
                f"{number}", Schema(json.dumps(avro_record(f"R{number}")), "AVRO")
            )

        workspace.run(
            *(
                entry(topic, every="1h", redact={"value.country": "mask"} if form == "avro" else {})
                for form, topic in topics.items()
            ),
            schema_registry={"url": front.url},
            outputs=workspace.both_outputs(schema_registry={"url": other}),
        )

        manifests = {
            each["topic"]: each for each in (json.loads(m.value()) for m in kafka.read(workspace.manifest_topic))
        }
        for form, topic in topics.items():
            reader, copies = Serdes(other, f"{topic}.all", form), by_offset(kafka.read(f"{topic}.all"))
            expected = [
                (f"order-{each['id']}", each | ({"country": "***"} if form == "avro" else {})) for each in orders(6)
            ]
            assert [(reader.key(each), reader.value(each)) for each in copies[:6]] == expected
            assert len(reader.client.get_versions(f"{topic}.all-value")) == 2
            left_out = [(each["offset"], each["reason"]) for each in manifests[topic]["left_out"]]
            if form == "avro":
                assert left_out == [(6, "unredactable"), (7, "unredactable")]
            else:
                assert left_out == [(6, "unknown_schema")]
                assert [(each.key(), each.value()) for each in copies[6:]] == [(NUMBER_KEY, b"plain")]


def test_an_outage_pauses_the_topics_that_need_the_registry_and_changes_no_sample(
    kafka, workspace, control, front, start_daemon
):
    scanned, sought = fill(kafka, front.url, "avro", 300, partitions=2), fill(kafka, front.url, "protobuf", 300)
    plain = kafka.create_topic()
    kafka.produce(plain, [Record(json.dumps(each).encode(), NUMBER_KEY) for each in orders(30)])
    topics = [
        entry(scanned, {"blind": uniform(10), "all": WEIGHTED}),
        entry(sought, {"all": uniform(10)}, read="seek", redact={"value.customer.email": "drop"}),
        entry(plain, {"all": WEIGHTED}),
    ]
    control.run(*topics, schema_registry={"url": front.url})
    front.outage = (503, b"down for now")

    daemon = start_daemon(workspace.configure(*topics, schema_registry={"url": front.url}))

    assert workspace.wait_for_seen(daemon, plain, 30).sample == control.latest(plain).sample
    for outage in ((404, b"<html>a proxy</html>"), (0, b""), (200, b"not JSON")):
        front.outage, asked = outage, len(front.requests)
        daemon.wait_until(lambda asked=asked: len(front.requests) > asked + 2, "more tries")
    assert daemon.get("/-/healthy").status == 200
    assert not daemon.metric("messages_skipped_total") and not daemon.metric(
        "sample_seen", topic=scanned, sampler="all"
    )
    assert f"reading {scanned} waits: " in daemon.stderr and "answers 503" in daemon.stderr
    front.outage = None
    for topic, sampler in ((scanned, "all"), (scanned, "blind"), (sought, "all")):
        calm = control.latest(topic, sampler)
        assert workspace.wait_for_seen(daemon, topic, calm.manifest["seen"], sampler).sample == calm.sample
    daemon.stop()


def test_sample_reads_and_redacts_by_seek_as_by_scan(kafka, front, monkeypatch):
    topic = kafka.create_topic()
    writers = [Serdes(front.url, f"{topic}-{form}", form, in_header=form == "protobuf") for form in FORMATS]
    kafka.produce(topic, [writers[n % 3].record(order(n), "k") if n % 5 else UNKNOWN for n in range(600)])
    monkeypatch.setenv("RESERVOIRD_REDACT_SECRET", "secret")
    rules = ("--redact", "value.customer.email=hash", "--redact", "value.items[*].card=mask", "--redact", "key=hash")

    sought, _ = seek_and_scan(kafka.bootstrap, topic, 30, "-r", front.url, *rules)

    assert {each["value_encoding"] for each in sought.records} == set(FORMATS)
    assert 30 - len(sought.records) == sought.manifest["skipped"]["unredactable"] > 0
    for each in sought.records:
        expected = order(each["offset"])
        expected["customer"]["email"] = hashed(expected["customer"]["email"])
        expected["items"] = [item | {"card": "***"} for item in expected["items"]]
        assert (each["key"], each["value"]) == (hashed("k"), expected)


def test_sample_logs_in_and_says_what_is_wrong_if_it_cannot(kafka, registry, front):
    command = ("sample", fill(kafka, front.url, "avro", 2), "-b", kafka.bootstrap, "--values", "--format", "avro")
    with RegistryProxy(registry, f"Basic {base64.b64encode(b'me:p@ss-word').decode()}") as guarded:
        good = run_cli(*command, "-r", guarded.url.replace("//", "//me:p%40ss-word@"))
        bad = run_cli(*command, "-r", guarded.url, "-X", "basic.auth.user.info=me:wrong-word", expect=1)
    assert list(map(json.loads, good.stdout.splitlines())) == orders(2)
    assert "answers 401: check its credentials" in bad.stderr and "wrong-word" not in bad.stderr and not bad.stdout


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (("--format", "avro"), "avro needs --schema-registry"),
        (("--redact", "value.a=hash"), "needs the variable RESERVOIRD_REDACT_SECRET"),
        (("--redact", "value.a=hsah"), "--redact: Invalid action 'hsah'"),
        (("--redact", "value.a=drop", "--redact", "value.a=keep"), "two actions"),
        (("-r", "http://127.0.0.1", "-X", "schema.registry.typo=1"), "unknown field `typo`"),
    ],
)
def test_wrong_flags_are_refused(flags, message, kafka):
    assert message in run_cli("sample", "t", "-b", kafka.bootstrap, *flags, expect=2).stderr


def client_for(workspace, **settings):
    """Through the real loader."""
    return RegistryClient(load(workspace.configure(entry("t"), schema_registry=settings)).schema_registry)


def test_a_bearer_token_over_mutual_tls(workspace, registry):
    number = SchemaRegistryClient({"url": registry}).register_schema(workspace.group, Schema('"long"', "AVRO"))
    authority, folder = Authority("ours"), workspace.folder
    folder.mkdir()
    key, certificate = authority.issue("client", password="key-password")
    files = {"ca": authority.pem, "server": "".join(authority.issue("registry")), "key": key, "cert": certificate}
    for name, text in files.items():
        (folder / name).write_text(text)
    tls = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH, cafile=folder / "ca")
    tls.load_cert_chain(folder / "server")
    tls.verify_mode = ssl.CERT_REQUIRED
    with RegistryProxy(registry, "Bearer a-token", tls) as front:
        trust, token = {"url": front.url, "ssl.ca.location": "ca"}, {"bearer.auth.token": "a-token"}
        own = {"ssl.certificate.location": "cert", "ssl.key.location": "key", "ssl.key.password": "key-password"}
        assert client_for(workspace, **trust | own | token).fetch(number).text == '"long"'
        for settings, message in (
            (trust | own, "answers 401"),
            (trust | token, "cannot reach"),
            ({"url": front.url} | own | token, "CERTIFICATE_VERIFY_FAILED"),
        ):
            with pytest.raises(Unavailable, match=message):
                client_for(workspace, **settings).fetch(number)


def test_only_the_registry_itself_can_call_an_id_unknown(workspace, registry):
    guid = "00000000-0000-0000-0000-000000000001"
    assert [client_for(workspace, url=registry).fetch(each) for each in (2_000_000, 0, 2**31, guid)] == [None] * 4
    for each in (1, guid):
        with pytest.raises(Unavailable, match="404: check its URL"):
            client_for(workspace, url=f"{registry}/wrong").fetch(each)


def test_protobuf_schemas_as_text_and_compiled(workspace, front):
    money = 'syntax = "proto3"; import "google/type/date.proto"; message Money { google.type.Date on = 1; }'
    own = """syntax = "proto3"; import "money.proto"; import "confluent/type/decimal.proto";
        message Bill { Money money = 1; confluent.type.Decimal total = 2; }"""
    client, subject = SchemaRegistryClient({"url": front.url}), f"{workspace.group}-money"
    client.register_schema(subject, Schema(money, "PROTOBUF"))
    references = [SchemaReference("money.proto", subject, 1)]
    number = client.register_schema(f"{workspace.group}-bill", Schema(own, "PROTOBUF", references))
    body = b"\0\n\5\n\3\x08\xe4\x0f\x12\6\n\2\x04\xe2\x18\2"

    def read():
        return (
            SchemaCache(client_for(workspace, url=front.url).fetch)
            .lookup(write_id(number), patient=True)
            .reader.show(body)
            .json
        )

    assert read() == b'{"money":{"on":{"year":2020,"month":0,"day":0}},"total":12.50}'
    other = compile_protos({"m.proto": 'syntax = "proto3"; message Money { bytes compiled = 1; }'})
    front.compiled[money] = base64.b64encode(other.FindFileByName("m.proto").serialized_pb).decode()
    assert read() == b'{"money":{"compiled":"COQP"},"total":12.50}'


def test_googles_types_and_a_nested_message_after_a_map(workspace, registry):
    pool = compile_protos(
        {"n.proto": 'syntax = "proto3"; message A { map<string, bool> m = 1; message B { int32 b = 1; } }'}
    )
    cache, client = SchemaCache(client_for(workspace, url=registry).fetch), SchemaRegistryClient({"url": registry})
    for message, field, expected in (
        (message_class(pool, "A.B")(b=7), "b", 7),
        (proto_class()(**PROTO_VALUE), "at", "2020-01-01T00:00:01Z"),
    ):
        payload = ProtobufSerializer(type(message), client)(
            message, SerializationContext(workspace.group + field, "value")
        )
        assert cache.lookup(payload[:5], patient=True).reader.decode(payload[5:])[field] == expected


def test_a_version_that_the_subject_refuses_is_registered_under_a_spare(workspace, registry):
    ours, theirs, subject = (
        client_for(workspace, url=registry),
        SchemaRegistryClient({"url": registry}),
        workspace.group,
    )
    first, second = (avro_schema(avro_record("R", a=kind)) for kind in ("string", "long"))
    ours.register(subject, first, "unused")
    theirs.set_compatibility(subject, "FULL")

    assert ours.fetch(ours.register(subject, second, f"{subject}-spare")) == second
    assert (theirs.get_versions(subject), theirs.get_versions(f"{subject}-spare")) == ([1], [1])


class Picky(RegistryProxy):
    def answer(self, method, path, headers, body):
        if method == "POST" and b"Unwanted" in body:
            return 422, b'{"error_code": 42201, "message": "Invalid schema"}'
        return super().answer(method, path, headers, body)


def test_a_schema_that_the_outputs_registry_refuses_is_left_out(kafka, workspace, registry):
    topic, client = kafka.create_topic(), SchemaRegistryClient({"url": registry})
    numbers = [
        client.register_schema(f"{topic}-{name}", Schema(json.dumps(avro_record(name, a="long")), "AVRO"))
        for name in ("Unwanted", "Wanted")
    ]
    kafka.produce(topic, [Record(frame(b"\2", number)) for number in numbers])
    with Picky(registry) as other:
        outputs = workspace.both_outputs(schema_registry={"url": other.url})
        workspace.run(entry(topic, every="1h"), schema_registry={"url": registry}, outputs=outputs)

    (manifest,) = (json.loads(each.value()) for each in kafka.read(workspace.manifest_topic))
    assert [(each["offset"], each["reason"]) for each in manifest["left_out"]] == [(0, "refused_schema")]
    assert [own_headers(each)["offset"] for each in kafka.read(f"{topic}.all")] == ["1"]
