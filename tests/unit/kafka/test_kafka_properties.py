"""Kafka properties as people bring them: from Java, from kcat, and for MSK. Nothing here connects."""

import os
import time
from argparse import Namespace

import pytest
from aws_msk_iam_sasl_signer import MSKAuthTokenProvider

from reservoird.cli.support import kafka_flags
from reservoird.common import logs
from reservoird.common.errors import Unavailable, UsageError
from reservoird.config import extras, java_properties, login
from reservoird.kafka.connection import msk
from reservoird.kafka.connection.clients import Connection
from reservoird.kafka.connection.properties import check_property
from reservoird.kafka.connection.property_values import client_error

JAAS = 'org.apache.kafka.common.security.{} required username="u" password="hunter22";'


@pytest.fixture(autouse=True)
def own_secrets(monkeypatch):
    """So that no message passes because an earlier test had its secret blanked."""
    monkeypatch.setattr(logs, "_secrets", [])


@pytest.mark.parametrize(
    ("name", "typed", "meant"),
    [
        ("check.crcs", "Yes", "true"),
        ("check.crcs", "off", "false"),
        ("fetch.max.bytes", "1e6", "1000000"),
        ("fetch.max.bytes", "1_000_000", "1000000"),
        ("fetch.max.bytes", "1MiB", "1048576"),
        ("socket.timeout.ms", "30s", "30000"),
        ("socket.timeout.ms", "010000", "10000"),
        ("socket.timeout.ms", "30000.0", "30000"),
        ("linger.ms", "0.5", "0.5"),
        ("acks", "all", "all"),
        ("sasl.mechanism", "scram-sha-512", "SCRAM-SHA-512"),
        ("client.id", "no", "no"),
        ("group.id", "010", "010"),
        ("sasl.password", " 1e6", " 1e6"),
    ],
)
def test_the_client_gets_what_was_meant(name, typed, meant):
    assert check_property(name, typed) is None
    assert Connection({name: typed}).properties == {name: meant}


@pytest.mark.parametrize(
    ("name", "value", "expected"),
    [
        ("session.timeout.ms", "45,000", "digits alone"),
        ("session.timeout.ms", "45.000", "digits alone"),
        ("session.timeout.ms", "4294977296", "must be below"),
        ("fetch.min.bytes", "1.5", "whole number"),
        ("security.protocol", "TLS", "expected PLAINTEXT, SSL"),
        ("sasl.password", "hunter22\0", "NUL"),
        ("sasl_username", "u", 'did you mean "sasl.username"?'),
        ("sasl.jaas.config", JAAS.format("plain.PlainLoginModule"), "sasl.mechanism=PLAIN, sasl.username and"),
        ("sasl.jaas.config", JAAS.format("scram.ScramLoginModule"), "SCRAM-SHA-512, sasl.username and"),
        ("sasl.jaas.config", JAAS.format("oauthbearer.OAuthBearerLoginModule"), "sasl.oauthbearer.method=oidc"),
        ("sasl.jaas.config", "software.amazon.msk.auth.iam.IAMLoginModule required;", "sasl.mechanism=AWS_MSK_IAM"),
        ("sasl.jaas.config", "hunter22", "use sasl.mechanism, sasl.username and sasl.password"),
        ("sasl.client.callback.handler.class", "software.amazon.msk.auth.iam.IAMClientCallbackHandler", "AWS_MSK_IAM"),
        ("ssl.truststore.location", "a.jks", "use ssl.ca.location"),
        ("ssl.truststore.password", "hunter22", "use ssl.ca.location"),
        ("ssl.keystore.location", "a.JKS", "ssl.certificate.location and ssl.key.location"),
        ("ssl.keystore.key", "hunter22", "use ssl.key.pem"),
        ("ssl.endpoint.identification.algorithm", "", 'write "none"'),
        ("key.deserializer", "StringDeserializer", "key_format"),
        ("value.serializer", "KafkaAvroSerializer", "format under a topic"),
        ("basic.auth.user.info", "u:hunter22", '"basic.auth.user.info" under schema_registry'),
        ("basic.auth.credentials.source", "USER_INFO", "is not needed"),
        ("max.poll.records", "500", "limits.read_buffer"),
        ("fetch.max.wait.ms", "500", "use fetch.wait.max.ms"),
    ],
)
def test_a_wrong_property_is_told_what_to_be(name, value, expected):
    message = check_property(name, value)
    assert expected in message and "hunter22" not in message


def test_only_names_that_the_client_lacks_are_renamed_and_it_has_the_new_ones():
    def is_known(name):
        return "No such" not in (client_error(name, "1") or "")

    assert {old: (is_known(old), is_known(new)) for old, new in java_properties._RENAMED.items()} == dict.fromkeys(
        java_properties._RENAMED, (False, True)
    )


@pytest.mark.parametrize(
    ("mechanism", "expected"),
    [("PLAIN", "needs sasl.username"), ("SCRAM-SHA512", '"SCRAM-SHA-512"?'), ("OAUTHBEARER", "a source of tokens")],
)
def test_a_login_that_cannot_work_is_refused(mechanism, expected):
    ((name, message),) = login.problems({"security.protocol": "sasl_ssl", "sasl.mechanisms": mechanism})
    assert name == "sasl.mechanisms" and expected in message


@pytest.fixture
def read(tmp_path):
    def read(content, *flags):
        path = tmp_path / "kcat.conf"
        path.write_bytes(content)
        return kafka_flags.properties(
            Namespace(property_file=path, properties=flags, brokers=None, schema_registry=None)
        )[0]

    return read


@pytest.mark.parametrize(("encoding", "end"), [("utf-8-sig", "\n"), ("utf-16", "\r\n"), ("cp1252", "\r")])
def test_kcats_file_means_the_same_however_it_was_saved(read, monkeypatch, encoding, end):
    monkeypatch.setenv("RACK", "r1")
    text = end.join(["# ours", "bootstrap.servers = b:1 ", "", "client.id=søren=#1", "client.rack=r0"])
    expected = {"bootstrap.servers": "b:1", "client.id": "søren=#1", "client.rack": "r1"}
    assert read(text.encode(encoding), "client.rack=${RACK}") == expected


@pytest.mark.parametrize(
    ("lines", "expected"),
    [
        ('sasl.jaas.config=Krb5LoginModule required \\\n  principal="u" \\\n  keyTab="hunter22";', "=GSSAPI"),
        ("sasl.password: hunter22==", "expected KEY=VALUE"),
        ("sasl.password=${TEST_UNSET}", "TEST_UNSET is not set"),
    ],
)
def test_a_mistake_in_kcats_file_gets_one_message(read, lines, expected):
    with pytest.raises(UsageError) as caught:
        read(f"bootstrap.servers=b:1\n{lines}\n".encode())
    (message,) = str(caught.value).splitlines()
    assert "kcat.conf:2: " in message and expected in message and "hunter22" not in message


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("sasl.username=u", "sasl.username ignored, since security.protocol is not set"),
        ("auto.offset.reset=latest", "use --since"),
        ('client.id="a"', "the quotes around client.id are part of its value"),
    ],
)
def test_a_property_that_will_not_do_as_it_seems_gets_a_warning(read, caplog, line, expected):
    read(f"bootstrap.servers=b:1\n{line}".encode())
    (message,) = caplog.messages
    assert expected in message


@pytest.fixture
def aws(monkeypatch, tmp_path):
    """No credentials, and nowhere outside to look for them."""
    for name in [name for name in os.environ if name.startswith("AWS_")]:
        monkeypatch.delenv(name)
    for name in ("AWS_CONFIG_FILE", "AWS_SHARED_CREDENTIALS_FILE", "BOTO_CONFIG"):
        monkeypatch.setenv(name, str(tmp_path / "none"))
    monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")
    return monkeypatch


def test_the_region_is_the_brokers_or_else_the_variables(aws):
    with pytest.raises(UsageError, match="AWS_REGION"):
        msk.region_of("kafka.internal:9098")
    aws.setenv("AWS_DEFAULT_REGION", "us-west-2")
    assert msk.region_of("kafka.internal:9098") == "us-west-2"
    assert msk.region_of("b-1.a.b.c2.kafka.eu-west-1.amazonaws.com:9098,b-2:9098") == "eu-west-1"
    assert msk.region_of("boot-a.c1.kafka-serverless.ap-south-1.amazonaws.com:9098") == "ap-south-1"


def test_no_aws_credentials_is_said_at_once(aws):
    with pytest.raises(Unavailable, match="no AWS credentials"):
        msk.TokenProvider("eu-west-1")


def test_tokens_expire_in_seconds_are_renewed_and_outlive_a_failure(aws, caplog):
    aws.setenv("AWS_ACCESS_KEY_ID", "AKIAMADEUP")
    aws.setenv("AWS_SECRET_ACCESS_KEY", "made-up")
    tokens = msk.TokenProvider("eu-west-1")
    first, expiry = tokens("")
    assert 0 < expiry - time.time() <= MSKAuthTokenProvider.DEFAULT_TOKEN_EXPIRY_SECONDS

    aws.setenv("AWS_ACCESS_KEY_ID", "AKIAROTATED")
    aws.setattr(msk, "_REUSE_SECONDS", 0)
    second, _ = tokens("")
    assert second != first

    aws.delenv("AWS_ACCESS_KEY_ID")
    token, expiry = tokens("")
    assert token == second and expiry <= time.time() and "no AWS credentials" in caplog.text


def test_msk_without_its_extra_says_what_to_install(monkeypatch):
    monkeypatch.setattr(extras, "find_spec", lambda _: None)
    ((_, message),) = login.problems({"sasl.mechanism": "AWS_MSK_IAM"})
    assert "pip install '.[msk]'" in message
