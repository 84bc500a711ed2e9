"""`-F` with the files that hosted clusters hand to Java clients."""

from argparse import Namespace

import pytest

from reservoird.cli.support import kafka_flags
from reservoird.common.errors import UsageError

PLAIN = "sasl.jaas.config=org.apache.kafka.common.security.plain.PlainLoginModule required"
SCRAM = "sasl.jaas.config=org.apache.kafka.common.security.scram.ScramLoginModule required"
BASE = "bootstrap.servers=b:1\nsecurity.protocol=SASL_SSL\n"


@pytest.fixture
def read(tmp_path):
    def read(text, *flags, encoding="utf-8"):
        path = tmp_path / "client.properties"
        path.write_bytes(text.encode(encoding))
        return kafka_flags.properties(
            Namespace(property_file=path, properties=flags, brokers=None, schema_registry=None)
        )

    return read


def login(mechanism, username, password):
    common = {"bootstrap.servers": "b:1", "security.protocol": "SASL_SSL"}
    return common | {"sasl.mechanism": mechanism, "sasl.username": username, "sasl.password": password}


@pytest.mark.parametrize(("encoding", "end"), [("utf-8", "\n"), ("utf-8-sig", "\r\n"), ("utf-16", "\r\n")])
def test_confluent_cloud(read, caplog, encoding, end):
    lines = [
        "# Kafka",
        "! and its registry",
        r"bootstrap.servers=b\:1",
        "security.protocol=SASL_SSL",
        f"{PLAIN} username='KEY' password='hunter22+/=';",
        "sasl.mechanism=PLAIN",
        "client.dns.lookup=use_all_dns_ips",
        "key.deserializer=org.apache.kafka.common.serialization.StringDeserializer",
        "max.poll.records=500",
        r"schema.registry.url=https\://r\:443",
        "basic.auth.credentials.source=USER_INFO",
        r"basic.auth.user.info=SR\:hunter23\=",
    ]
    brokers, registry = read(end.join(lines), encoding=encoding)
    assert brokers == login("PLAIN", "KEY", "hunter22+/=") | {"client.dns.lookup": "use_all_dns_ips"}
    assert registry == {"url": "https://r:443", "basic.auth.user.info": "SR:hunter23="}
    (note,) = caplog.messages
    assert note.endswith("key.deserializer, max.poll.records")


EVENT_HUBS = "Endpoint=sb://n.example/;SharedAccessKeyName=Root;SharedAccessKey=a+b="


@pytest.mark.parametrize(
    ("lines", "expected"),
    [
        (f'{PLAIN} username="$ConnectionString" password="{EVENT_HUBS}";', ("PLAIN", "$ConnectionString", EVENT_HUBS)),
        (
            f'sasl.mechanism=SCRAM-SHA-512\n{SCRAM} \\\n    username="u" \\\n    password="a b;#";',
            ("SCRAM-SHA-512", "u", "a b;#"),
        ),
        (f"sasl.mechanism : SCRAM-SHA-256\n{SCRAM} password=p username = u ;", ("SCRAM-SHA-256", "u", "p")),
        (PLAIN + r' username\="s\u00f8ren" password\="a\\"b\\\\c\ud83d\ude00";', ("PLAIN", "søren", 'a"b\\c😀')),
        (PLAIN + ' username="u" password="${TEST_PASSWORD}";', ("PLAIN", "u", 'a"\\b')),
        ("sasl.jaas.config=${TEST_JAAS}", ("PLAIN", "u", "${p}")),
    ],
)
def test_the_login_is_translated(read, monkeypatch, lines, expected):
    monkeypatch.setenv("TEST_PASSWORD", 'a"\\b')
    monkeypatch.setenv("TEST_JAAS", 'PlainLoginModule required username="u" password="${p}";')
    assert read(BASE + lines)[0] == login(*expected)


def test_a_flag_overrides_the_translated_login(read):
    assert read(f"{BASE}{PLAIN} username=u password=old;", "sasl.password=new")[0] == login("PLAIN", "u", "new")


@pytest.mark.parametrize("password", [r"a\:b\\c\n", "ends\\"])
def test_a_backslash_in_a_kcat_files_password_stays(read, password):
    lines = [r"bootstrap.servers=b\:1", f"sasl.password={password}", "sasl.username=u", "sasl.mechanism=PLAIN"]
    text = "\n".join([*lines, "security.protocol=SASL_SSL", "max.poll.records=5"])
    assert read(text)[0] == login("PLAIN", "u", password)
    assert read(f"bootstrap.servers=b:1\nssl.key.password={password}\n")[0]["ssl.key.password"] == password


def test_stores_in_pem_and_pkcs12_are_translated(read, caplog):
    common = (
        "bootstrap.servers=b:1,\\\n  b:2\nssl.protocol=TLS\nssl.truststore.location=ca.pem\nssl.truststore.type=PEM\n"
    )
    expected = {"bootstrap.servers": "b:1,b:2", "ssl.ca.location": "ca.pem"}
    brokers, _ = read(common + "ssl.keystore.type=PEM\nssl.keystore.location=me.pem")
    assert brokers == expected | {"ssl.certificate.location": "me.pem", "ssl.key.location": "me.pem"}
    brokers, _ = read(common + "ssl.keystore.type=PKCS12\nssl.keystore.location=me.p12")
    assert brokers == expected | {"ssl.keystore.location": "me.p12"}
    brokers, _ = read(common + "ssl.endpoint.identification.algorithm=")
    assert brokers == expected | {"ssl.endpoint.identification.algorithm": "none"}
    assert "host names are not checked" in caplog.text


def test_the_registry_inherits_the_login(read):
    lines = f"{PLAIN} username=u password=p;\nschema.registry.url=http://r\nbasic.auth.credentials.source=SASL_INHERIT"
    assert read(BASE + lines)[1] == {"url": "http://r", "basic.auth.user.info": "u:p"}


@pytest.mark.parametrize(
    ("lines", "expected"),
    [
        (f'{PLAIN} username="u" password="hunter22;', 'expected username="..."'),
        (f'{PLAIN} username="u" password="a" hunter22="b";', 'expected username="..."'),
        (f'{PLAIN}\n username="u"\n password="hunter22";', "with a backslash"),
        (f'{SCRAM} username="u" password="hunter22" tokenauth="true";', "delegation token"),
        (f'{SCRAM} username="u" password="hunter22";', "needs sasl.mechanism"),
        ('sasl.jaas.config=a.Krb5LoginModule required keyTab="hunter22";', "sasl.kerberos.keytab"),
        ('sasl.jaas.config=a.OwnLoginModule required username="u" password="hunter22";', "is for Java clients"),
        ("ssl.truststore.location=t.jks\nssl.truststore.password=hunter22", "keytool -list"),
        ("schema.registry.ssl.truststore.password=hunter22", "ssl.ca.location"),
        ("ssl.keystore.type=JKS", "keytool -importkeystore"),
        ("ssl.enabled.protocols=TLSv1.3", "is for Java clients"),
        ("sasl.client.callback.handler.class=a.B", "is for Java clients"),
        ("bearer.auth.credentials.source=CUSTOM", "must be one of"),
        ("max.poll.records=5\nhunter22 x", "expected KEY=VALUE"),
    ],
)
def test_security_that_cannot_be_translated_is_refused(read, caplog, lines, expected):
    with pytest.raises(UsageError) as caught:
        read(BASE + lines)
    assert expected in str(caught.value)
    assert "hunter22" not in str(caught.value) + caplog.text
