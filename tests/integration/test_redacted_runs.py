"""Once a value is redacted, no byte that the daemon writes or serves has it."""

# ruff: noqa: F811  (the imported fixture is named again as an argument)

import json
import random

import pytest

from tests.support.apicurio import registry  # noqa: F401
from tests.support.cli import run_cli
from tests.support.kafka import Record
from tests.support.replicas import Replicas
from tests.support.schema_engine import hashed
from tests.support.schemas import FORMATS, Serdes, order
from tests.support.workspace import Workspace, entry, uniform

SECRET = "the-redact-secret"
RULES = {"key": "hash", "headers.user": "mask", "value.customer.email": "hash", "value.items[*].card": "drop"}
SAMPLERS = {
    "all": uniform(),
    "one": uniform(where={"value.customer.email": "PRIVATE-3@example.com"}, per="value.customer.email"),
    "cohort": {"type": "fraction", "rate": 0.5, "field": "key"},
    "misspelt": uniform(where={"value.items[0].crad": "x"}),
}


def every_byte(folder):
    files = (path for path in folder.rglob("*") if path.is_file() and path.suffix != ".yaml")
    return {str(path): path.read_bytes() for path in files}


@pytest.mark.parametrize(
    ("mode", "forms"), [(Workspace, (*FORMATS, "plain")), (Replicas, ("avro",))], ids=["SQLite", "topic"]
)
def test_the_raw_values_are_nowhere_and_joins_survive(mode, forms, kafka, tmp_path, registry, start_daemon):
    workspace, topics = mode(tmp_path / "main", kafka), {}
    for form in forms:
        topic = topics[form] = kafka.create_topic()
        write = (
            Serdes(registry, topic, form).record
            if form != "plain"
            else lambda v, k: Record(json.dumps(v).encode(), k.encode())
        )
        records = [write(order(n), f"PRIVATE-key-{n}")._replace(headers=[("user", b"PRIVATE")]) for n in range(30)]
        kafka.produce(topic, [*records, Record(records[0].value[:-3]), Record(b"\0PRIVATE"), Record(b"PRIVATE")])
    config = workspace.configure(
        *(entry(topic, SAMPLERS, redact=RULES | {"value.emial": "drop"}) for topic in topics.values()),
        schema_registry={"url": registry},
        redact_secret=SECRET,
        outputs=workspace.both_outputs(),
        http={"serve_samples": True},
    )

    daemon = start_daemon(config, "--log-level", "debug")

    for topic in topics.values():
        workspace.wait_for_seen(daemon, topic, 33)
        daemon.wait_for_log(f"{topic}: the redact rule for value.emial has matched none")
        warning = f"{topic}: the redact rule for value.emial has matched no record so far"
        daemon.wait_until(lambda warning=warning: warning.encode() in daemon.get("/").body, "the page to warn")
        daemon.wait_for_log(f"{topic}/misspelt has used none")
        daemon.wait_until(lambda copy=f"{topic}.one": copy in kafka.topics() and kafka.read(copy), "the Kafka output")
    pages = [
        "/metrics",
        "/",
        "/api/v1/samples",
        *(f"{root}/samples/{t}/{s}" for root in ("", "/api/v1") for t in topics.values() for s in SAMPLERS),
    ]
    daemon.wait_until(lambda: all(daemon.get(page).status == 200 for page in pages), "every page")
    found = {page: daemon.get(page).body for page in pages} | every_byte(workspace.folder)
    daemon.stop()
    found |= {f"{name} at the end": content for name, content in every_byte(workspace.folder).items()}
    for name in kafka.topics().keys() - topics.values():
        if name.startswith(kafka.prefix):
            found[name] = repr([(each.key(), each.value(), each.headers()) for each in kafka.read(name)]).encode()
    assert [name for name, content in found.items() if b"PRIVATE" in content or SECRET.encode() in content] == []
    assert any(b"gold" in content for name, content in found.items() if "state" in name.removeprefix(str(tmp_path)))

    email, cohorts = hashed("PRIVATE-3@example.com", SECRET), []
    for form, topic in topics.items():
        manifest = workspace.latest(topic).manifest
        assert (manifest["size"], manifest["skipped"]) == (30, {"unredactable": 3})
        assert {"path": "key", "action": "hash"} in manifest["redact"]
        one = workspace.latest(topic, "one").records
        assert [(each["group"], each["value"]["customer"]["email"]) for each in one] == [(email, email)] * 3
        cohorts.append([each["key"] for each in workspace.latest(topic, "cohort").records])
        if form != "plain":
            reader, copies = Serdes(registry, f"{topic}.one", form), kafka.read(f"{topic}.one")
            assert {reader.value(each)["customer"]["email"] for each in copies} == {email}
            assert {reader.key(each) for each in copies} == {each["key"] for each in one}
    assert 0 < len(cohorts[0]) < 30 and cohorts == [cohorts[0]] * len(forms)


def test_values_in_other_shapes_are_nowhere_either(kafka, workspace, start_daemon):
    rng, topic = random.Random(0), kafka.create_topic()
    shapes = [
        lambda mark: {"after": json.dumps({"email": mark})},
        lambda mark: {"after": json.dumps({"email": mark})[:-1]},
        lambda mark: {"after.email": mark},
        lambda mark: {"emails": mark, "cards": {"owner": mark}},
        lambda mark: {"op": {"deep": [{"phone": mark}]}},
    ]
    values = [{"op": "c"} | rng.choice(shapes)(f"PRIVATE-{n}") for n in range(50)]
    kafka.produce(topic, [Record(json.dumps(value).encode(), headers=[("auth", b"PRIVATE")]) for value in values])
    paths = ("value.after.email", "value.emails[*]", "value.cards[0].owner", "value..phone", "headers.Auth")
    samplers = {"all": uniform(per=["value.op", 'value["after.email"]', "headers.auth"])}
    topics = entry(topic, samplers, redact=dict.fromkeys(paths, "hash"))
    config = workspace.configure(topics, redact_secret=SECRET, http={"serve_samples": True})

    daemon = start_daemon(config, "--log-level", "debug")

    workspace.wait_for_seen(daemon, topic, 50)
    daemon.wait_for_log("are masked whole")
    pages = ["/metrics", "/", f"/samples/{topic}/all", f"/api/v1/samples/{topic}/all"]
    daemon.wait_until(lambda: all(daemon.get(page).status == 200 for page in pages), "every page")
    found = {page: daemon.get(page).body for page in pages}
    daemon.stop()
    found |= every_byte(workspace.folder)
    assert [name for name, content in found.items() if b"PRIVATE" in content] == []
    assert any(b"masked whole" in content for name, content in found.items() if name not in pages)
    assert workspace.latest(topic).manifest["size"] == 50


def test_new_rules_drop_the_state_held_under_the_old(kafka, workspace):
    topic = kafka.create_topic()
    kafka.produce(topic, [json.dumps(order(n)).encode() for n in range(20)])
    workspace.run(entry(topic, redact={"value.items": "drop"}))
    assert any(b"PRIVATE" in content for content in every_byte(workspace.folder / "state").values())

    workspace.run(entry(topic, redact={"keep": ["value.id"]}))

    assert [each["value"] for each in workspace.latest(topic).records] == [{"id": n} for n in range(20)]
    assert not any(b"PRIVATE" in content for content in every_byte(workspace.folder / "state").values())


def test_settings_that_would_give_a_value_away_are_refused(workspace):
    samplers = {
        "a": {"type": "weighted", "size": 1, "weight": "value.pay"},
        "b": uniform(window="1h", time="value.born"),
        "c": uniform(per="value.born"),
        "d": {"type": "by_key", "size": 1, "field": "value.pay"},
    }
    config = workspace.configure(
        entry("t", samplers, redact={"value.pay": "hash", "value.born": "mask"}), redact_secret=SECRET
    )

    errors = run_cli("check", "-c", config, expect=2).stderr.splitlines()

    assert len(errors) == 3
    for error, setting in zip(errors, ("a.weight: value.pay", "b.time: value.born", "c.per: value.born"), strict=True):
        assert f"samplers.{setting} is redacted" in error
