"""Registries with contexts, ACLs, rate limits and OAuth."""

import json
import re
import uuid

import pytest

from reservoird.cli.support.config_file import load
from reservoird.common.errors import Unavailable, UsageError
from reservoird.kafka import registry_client as registry_module
from reservoird.kafka.registry_client import RegistryClient
from tests.support.cli import run_cli
from tests.support.hosted_registry import HostedRegistry
from tests.support.kafka import Record
from tests.support.schema_engine import avro, frame
from tests.support.schemas import avro_record
from tests.support.workspace import entry, uniform

USER, NOTE = avro_record("User", email="string"), avro_record("Note", note="string")
ADDRESS = "someone@example.com"


@pytest.fixture
def hosted(monkeypatch):
    monkeypatch.setattr(registry_module, "_RETRY_WAITS", (0, 0, 0))
    with HostedRegistry() as hosted:
        yield hosted


def client_for(workspace, hosted, **settings):
    path = workspace.configure(entry("t"), schema_registry={"url": hosted.url, **settings})
    return RegistryClient(load(path).schema_registry)


def oauth(hosted, secret="the-secret"):
    hosted.client = "us:the-secret"
    names = {"issuer.endpoint.url": f"{hosted.url}/token", "client.id": "us", "client.secret": secret, "scope": "read"}
    return {f"bearer.auth.{name}": value for name, value in (names | {"credentials.source": "OAUTHBEARER"}).items()}


def test_one_id_means_another_schema_in_each_context(kafka, workspace, hosted):
    users, notes = kafka.create_topic(), kafka.create_topic()
    hosted.add(f"{notes}-value", 1, NOTE)
    hosted.add(f":.eu:{users}-value", 1, USER)
    hosted.add(f":.keys:{users}-key", 1, "long")
    kafka.produce(users, [Record(frame(avro(USER, {"email": ADDRESS})), frame(avro("long", 7)))])
    kafka.produce(notes, [Record(frame(avro(NOTE, {"note": "hello"})))])
    by_pattern = entry(users, every="1h", redact={"value.email": "mask"})
    by_pattern["pattern"] = re.escape(by_pattern.pop("name"))

    workspace.run(entry(notes, every="1h"), by_pattern, schema_registry={"url": hosted.url})

    assert [(each["key"], each["value"]) for each in workspace.latest(users).records] == [(7, {"email": "***"})]
    assert [each["value"] for each in workspace.latest(notes).records] == [{"note": "hello"}]


@pytest.mark.parametrize(("schema_id", "names_subject"), [(5, True), (5, False), (str(uuid.UUID(int=5)), True)])
def test_references_are_in_their_schemas_context(workspace, hosted, schema_id, names_subject):
    hosted.names_subject = names_subject
    for context, shape in (("", NOTE), (":.eu:", USER)):
        hosted.add(f"{context}inner", 1, shape)
        hosted.add(f"{context}middle", 2, "Middle", ["inner"])
    hosted.add(":.shared:inner", 1, "long")
    hosted.add(":.shared:common", 2, "Common", ["inner"])
    hosted.add("other-value", 5, "Outer", ["middle", ":.shared:common"])
    hosted.add(":.eu:t-value", 5, "Outer", ["middle", ":.shared:common"])

    found = client_for(workspace, hosted).fetch(schema_id, "t-value")

    assert [json.loads(each.schema.references[0].schema.text) for each in found.references] == [USER, "long"]


@pytest.mark.parametrize("has_acls", [False, True])
def test_a_subject_named_after_its_record_is_found(workspace, hosted, has_acls):
    hosted.has_acls = has_acls
    hosted.add("shop.User", 1, USER)
    assert json.loads(client_for(workspace, hosted).fetch(1, "t-value").text) == USER


def test_a_forbidden_schema_is_not_replaced_by_that_of_the_default_context(workspace, hosted):
    hosted.add("notes-value", 1, NOTE)
    hosted.add(":.eu:t-value", 1, USER)
    hosted.forbidden.add(":.eu:t-value")
    with pytest.raises(Unavailable, match="answers 403"):
        client_for(workspace, hosted).fetch(1, "t-value")


def test_a_403_for_ids_that_do_not_exist_stops_neither_check_nor_64_bit_keys(kafka, workspace, hosted):
    topic, hosted.has_acls = kafka.create_topic(), True
    hosted.add(f"{topic}-value", 1, NOTE)
    kafka.produce(topic, [Record(frame(avro(NOTE, {"note": "a"})), (n << 40).to_bytes(8)) for n in range(1, 4)])
    watched, settings = entry(topic, {"all": uniform(per="key")}, "1h"), {"schema_registry": {"url": hosted.url}}

    run_cli("check", "-c", workspace.configure(watched, **settings), "--connect")
    workspace.run(watched, **settings)

    found = workspace.latest(topic).records
    assert [(each["key_encoding"], each["value"]) for each in found] == [("base64", {"note": "a"})] * 3


def test_an_id_that_is_refused_for_good_stops_sample_until_it_is_skipped(kafka, hosted):
    topic = kafka.create_topic()
    hosted.add(f"{topic}-value", 1, NOTE)
    hosted.add("private", 17, USER)
    hosted.forbidden.add("private")
    kafka.produce(topic, [Record(frame(b"\2a", number)) for number in (1, 17)])
    command = ("sample", topic, "-b", kafka.bootstrap, "-r", hosted.url)

    assert 'schema 17 for good, add that id to "skip.refused.ids"' in run_cli(*command, expect=1).stderr
    hosted.failures = [429, 503]
    lines = run_cli(*command, "-X", "schema.registry.skip.refused.ids=1,17").stdout.splitlines()
    assert [json.loads(line)["value_encoding"] for line in lines] == ["avro", "base64"]


@pytest.mark.parametrize("schema_id", [int.from_bytes(b"1234"), str(uuid.UUID(bytes=b"a private value!"))])
def test_a_refused_id_that_may_be_a_payloads_own_bytes_is_not_shown(workspace, hosted, schema_id):
    hosted.failures = [403] * 2
    with pytest.raises(Unavailable, match=r'set "skip\.refused\.ids" to all') as caught:
        client_for(workspace, hosted).fetch(schema_id)
    assert str(schema_id) not in str(caught.value)
    assert client_for(workspace, hosted, **{"skip.refused.ids": "all"}).fetch(schema_id) is None


@pytest.mark.parametrize("subject", ["t-value", "shop.User"])
@pytest.mark.parametrize("end", ["", "/"])
def test_a_context_in_the_url_is_used_for_a_schema_and_its_references(workspace, hosted, subject, end):
    for context, shape in (("", NOTE), (":.eu:", USER)):
        hosted.add(f"{context}inner", 1, shape)
        hosted.add(f"{context}{subject}", 2, shape["name"], ["inner"])
    client = client_for(workspace, hosted, url=f"{hosted.url}/contexts/.eu{end}")

    client.try_out()
    found = client.fetch(2, "t-value")

    assert (json.loads(found.text), json.loads(found.references[0].schema.text)) == ("User", USER)


def test_a_busy_registry_is_asked_again_but_not_for_ever(workspace, hosted):
    hosted.add("t-value", 1, NOTE)
    client, hosted.failures = client_for(workspace, hosted), [429, 500, 503]
    assert client.fetch(1)
    hosted.failures = [429] * 6
    for left in (2, 1):  # once it is known to be down, nobody is kept waiting
        with pytest.raises(Unavailable, match="answers 429"):
            client.fetch(1)
        assert len(hosted.failures) == left


def test_an_oauth_token_is_kept_until_it_is_refused_or_old(workspace, hosted):
    hosted.add("t-value", 1, NOTE)
    client, hosted.failures = client_for(workspace, hosted, **oauth(hosted)), [503]
    assert client.fetch(1) and client.fetch(1) and hosted.tokens == ["token-0-read"]
    hosted.tokens, hosted.token_life = ["another"], 1e-9
    assert client.fetch(1) and len(hosted.tokens) == 2
    assert client.fetch(1) and len(hosted.tokens) == 3


def test_a_wrong_oauth_secret_is_named_and_not_quoted(workspace, hosted):
    with pytest.raises(Unavailable, match=r"token endpoint .* answers 401 .*client\.id") as caught:
        client_for(workspace, hosted, **oauth(hosted, "bad")).try_out()
    assert "bad" not in str(caught.value)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"bearer.auth.client.id": "us"}, '"bearer.auth.client.secret" is required'),
        ({"basic.auth.credentials.source": "USER_INFO"}, 'needs "basic.auth.user.info"'),
        ({"basic.auth.credentials.source": "SASL_INHERIT"}, "USER_INFO"),
        ({"skip.refused.ids": "seven"}, "expected a schema's id"),
    ],
)
def test_settings_that_cannot_work_are_refused(workspace, hosted, settings, message):
    with pytest.raises(UsageError, match=message):
        client_for(workspace, hosted, **settings)


def test_the_source_of_basic_credentials_may_be_named(workspace, hosted):
    settings = {"basic.auth.credentials.source": "USER_INFO", "basic.auth.user.info": "me:password"}
    client_for(workspace, hosted, **settings).try_out()
    assert hosted.requests
