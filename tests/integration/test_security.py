"""Every way to log in, and the ACLs of docs/security.md, on one real broker.

They are one test, because each xdist worker would start a broker of its own.
"""

import base64
import re
import ssl
import time
import traceback
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import count
from urllib.parse import parse_qsl, urlsplit

import pytest

from tests.support import ROOT
from tests.support.certificates import Authority
from tests.support.cli import Daemon, run_cli, run_until_end, write_config
from tests.support.kafka import Kafka, Record
from tests.support.secured_cluster import PASSWORD, USER, grant, secured_cluster
from tests.support.snapshots import read_latest, read_published
from tests.support.tokens import token_endpoint, token_exchange, unsigned_token
from tests.support.workspace import entry, uniform

SOURCE, RECORDS = "orders", 200
KEY_PASSWORD, CLIENT_SECRET, WRONG = "pa55-of-the-key", "secret-of-the-client", "not-the-pa55w0rd"
OIDC_TOKEN = unsigned_token(USER)
AWS = {
    "AWS_ACCESS_KEY_ID": "AKIAMADEUP",
    "AWS_SECRET_ACCESS_KEY": "made-up-aws-secret",
    "AWS_REGION": "eu-north-1",
    "AWS_EC2_METADATA_DISABLED": "true",
}
SECRETS = (PASSWORD, KEY_PASSWORD, CLIENT_SECRET, WRONG, OIDC_TOKEN, AWS["AWS_SECRET_ACCESS_KEY"])
MSK_TOKENS = []  # those that the proxy has seen

PAGE = (ROOT / "docs/security.md").read_text("utf-8")
ACLS = re.findall(r"^\| (.+) \| (\w+) \| (Topic|Group|TransactionalId) \| `(.+)` \|$", PAGE, re.MULTILINE)
READING, LAG, REPLICAS, NEW_STATE = "`sample` and `run`", "lag tools", "replicas", "creating the state topic"
OUTPUT, WINDOWS, NEW_OUTPUT = "a Kafka output", "windows in a Kafka output", "creating an output's topics"
# The least mode that needs each of the table's rows.
MODES = {
    READING: {READING},
    LAG: {READING, LAG},
    OUTPUT: {READING, LAG, OUTPUT},
    WINDOWS: {READING, LAG, OUTPUT, WINDOWS},
    NEW_OUTPUT: {READING, LAG, OUTPUT, NEW_OUTPUT},
    REPLICAS: {READING, REPLICAS},
    NEW_STATE: {READING, REPLICAS, NEW_STATE},
}
EVERYTHING = set(MODES)


class World:
    def __init__(self, folder, cluster, authority):
        self.folder, self.cluster, self.kafka = folder, cluster, Kafka(cluster.bootstrap)
        self._numbers = count()
        files = {"ca.pem": authority.pem, "other-ca.pem": Authority("other").pem, "password": f"{PASSWORD}\n"}
        files["own.key"], files["own.pem"] = authority.issue(USER, KEY_PASSWORD)
        files["stranger.key"], files["stranger.pem"] = Authority("other").issue(USER, KEY_PASSWORD)
        for name, text in files.items():
            (folder / name).write_text(text)
        self.kafka.create_topic(SOURCE, 2)
        minutes = (Record(b"{}", timestamp=1_700_000_000_000 + 1000 * n) for n in range(RECORDS))
        self.kafka.produce(SOURCE, minutes)
        grant(self.kafka, [(USER, "Read", "Topic", SOURCE)])
        # A JVM's first handshakes load many classes, which on a busy machine takes longer than a command waits.
        for login in (self.login("TLS"), self.certificate("own"), self.password("SCRAM-SHA-512", PASSWORD)):
            Kafka(login["bootstrap.servers"], login).topics()

    def login(self, listener, protocol="SSL", **more):
        trust = {"security.protocol": protocol, "ssl.ca.location": str(self.folder / "ca.pem")}
        dotted = {name.replace("_", "."): value for name, value in more.items()}
        return {"bootstrap.servers": self.cluster.address(listener), **trust, **dotted}

    def password(self, mechanism, password, listener="SASL"):
        return self.login(listener, "SASL_SSL", sasl_mechanism=mechanism, sasl_username=USER, sasl_password=password)

    def certificate(self, name):
        files = {
            "ssl_certificate_location": f"{self.folder}/{name}.pem",
            "ssl_key_location": f"{self.folder}/{name}.key",
        }
        return self.login("MTLS", **files, ssl_key_password=KEY_PASSWORD)

    def oidc(self, url, secret):
        names = {"method": "oidc", "client_id": USER, "client_secret": secret, "token_endpoint_url": url}
        oauth = {f"sasl_oauthbearer_{name}": value for name, value in names.items()}
        return self.login("SASL", "SASL_SSL", sasl_mechanism="OAUTHBEARER", **oauth)

    def unsigned(self, user):
        token = {"enable_sasl_oauthbearer_unsecure_jwt": True, "sasl_oauthbearer_config": f"principal={user}"}
        return self.login("SASL", "SASL_SSL", sasl_mechanism="OAUTHBEARER", **token)

    def msk(self):
        properties = self.login("TOKEN", sasl_mechanism="AWS_MSK_IAM")
        del properties["security.protocol"]
        return properties

    def tenant(self, needs, login=None, without=None, output_login=None, **output):
        """A config for the mode that `needs` describe, and its names. The user has those ACLs and no others."""
        own = f"tenant{next(self._numbers):02}"
        names = {"SOURCE": SOURCE, "GROUP": own} | {n: f"{own}-{n.lower()}" for n in ("SAMPLES", "MANIFESTS", "STATE")}
        rows = [row for row in ACLS if row[0] in needs and row != without]
        acls = [(op, kind, re.sub("[A-Z]+", lambda name: names[name[0]], name)) for _, op, kind, name in rows]
        grant(self.kafka, [(USER if login else own, *acl) for acl in acls])
        settings = {"kafka": {**(login or self.unsigned(own)), "group.id": own}, "outputs": {"disk": {"type": "file"}}}
        settings["state"] = {"checkpoint_every": "200ms"} | ({"topic": names["STATE"]} if REPLICAS in needs else {})
        if REPLICAS in needs and NEW_STATE not in needs:
            self.kafka.create_topic(names["STATE"], config={"cleanup.policy": "compact"})
        if OUTPUT in needs:
            topics = {"topic": names["SAMPLES"], "manifest_topic": names["MANIFESTS"]}
            settings["outputs"]["bus"] = {"type": "kafka", **topics, **output} | (
                {"kafka": output_login} if output_login else {}
            )
            for topic in topics.values() if NEW_OUTPUT not in needs else ():
                self.kafka.create_topic(topic)
            if without and without[0] == WINDOWS:  # an empty topic would not be read
                self.kafka.produce(names["MANIFESTS"], [b"{}"])
        window = {"window": "1m", "grace": "0s"} if WINDOWS in needs else {}
        settings["topics"] = [entry(SOURCE, {"all": uniform(5, **window)})]
        return write_config(self.folder / own, settings), names


def judge_as_msk(token):
    MSK_TOKENS.append(token)
    url = urlsplit(base64.urlsafe_b64decode(token + "==").decode())
    query = dict(parse_qsl(url.query))
    is_signed = re.fullmatch(r"AKIAMADEUP/\d{8}/eu-north-1/kafka-cluster/aws4_request", query["X-Amz-Credential"])
    return unsigned_token(USER) if is_signed and query["Action"] == "kafka-cluster:Connect" else "refused"


def sample(properties, *arguments, **options):
    flags = [flag for name, value in properties.items() for flag in ("-X", f"{name}={value}")]
    result = run_cli("sample", SOURCE, "--seed", 1, *flags, *arguments, **options)
    assert_no_secret(result.stderr)
    return result


def assert_no_secret(text):
    assert [secret for secret in (*SECRETS, *MSK_TOKENS) if secret in text] == []


def complaints(log):
    return re.findall(r"^\S+ (?:WARNING|ERROR|CRITICAL) +(.*)", log, re.MULTILINE)


def logs_in(properties, env=None):
    result = sample({**properties, "debug": "all"}, "--read", "seek", "--log-level", "debug", env=env)
    assert len(result.stdout.splitlines()) == 10 and "DEBUG" in result.stderr


def logs_in_by_java_file(world, mechanism, module):
    lines = [
        "bootstrap.servers=" + world.cluster.address("SASL").replace(":", "\\:"),
        "security.protocol=SASL_SSL",
        f"sasl.mechanism={mechanism}",
        f"sasl.jaas.config=org.apache.kafka.common.security.{module} required \\",
        f'    username="{USER}" password="{PASSWORD}";',
        "ssl.truststore.type=PEM",
        f"ssl.truststore.location={world.folder}/ca.pem",
        "max.poll.records=500",
    ]
    file = world.folder / f"{mechanism}.properties"
    file.write_text("\n".join(lines))
    assert len(sample({}, "-F", file).stdout.splitlines()) == 10


def is_refused(properties, expected, env=None, code=1):
    (message,) = sample(properties, env=env, expect=code).stderr.splitlines()
    assert expected in message


def works(world, needs, *arguments, env=None, **logins):
    config, names = world.tenant(needs, **logins)
    log = run_until_end(config, *arguments, env=env).stderr
    assert [text for text in complaints(log) if needs != {READING} or "lag tools" not in text] == []
    assert read_latest(config.parent / "samples", SOURCE, "all").manifest["size"] == 5
    if needs & {LAG, REPLICAS}:
        assert sum(world.kafka.committed_offsets(names["GROUP"], SOURCE).values()) == RECORDS
    written = [path.read_bytes() for path in config.parent.rglob("*") if path.is_file() and path != config]
    for name, need in (("SAMPLES", OUTPUT), ("MANIFESTS", OUTPUT), ("STATE", REPLICAS)):
        if need in needs:
            messages = world.kafka.read(names[name])
            assert messages, name
            written += [message.value() or b"" for message in messages]
    assert_no_secret(log + b"".join(written).decode("latin-1"))
    assert complaints(run_cli("check", "-c", config, "--connect", env=env).stderr) == [] or needs == {READING}


def daemon_says_once(config, *words):
    with Daemon(config) as daemon:
        daemon.wait_until(lambda: complaints(daemon.stderr), "a complaint")
        time.sleep(1.5)  # several retries
        found = complaints(daemon.stderr)
        # A new sampler's question to an output is refused first, and its first window some time later.
        kinds = ["begins without knowing" in complaint for complaint in found]
        assert len(kinds) == len(set(kinds)) and all(word in each for each in found for word in words), found
        assert daemon.process.poll() is None
        assert_no_secret(daemon.stderr)


def is_missed(world, row):
    need, operation, _, name = row
    config, names = world.tenant(MODES[LAG if need == READING else need], without=row)
    resource = re.sub("[A-Z]+", lambda found: names[found[0]], name).removesuffix("*")
    resource = f'prefix "{resource}"' if name.endswith("*") else resource
    told = run_cli("check", "-c", config, "--connect", expect=0 if need == LAG else 1).stderr.splitlines()
    assert len(told) == 1 and operation in told[0] and resource in told[0], told
    daemon_says_once(config, operation, resource)


def needs_no_transactional_id(world):
    row = next(row for row in ACLS if row[0] == OUTPUT and row[2] == "TransactionalId")
    config, names = world.tenant(MODES[WINDOWS], without=row, transactions=False)
    assert complaints(run_cli("check", "-c", config, "--connect").stderr + run_until_end(config).stderr) == []
    assert [manifest["size"] for manifest, _ in read_published(world.kafka, names["SAMPLES"], names["MANIFESTS"])] == [
        5
    ] * 3


def logins(world, url):
    from_file, aws = f"${{file:{world.folder}/password}}", AWS | aws_files(world)
    yield "TLS", partial(logs_in, world.login("TLS"))
    yield "mutual TLS", partial(logs_in, world.certificate("own"))
    yield "PLAIN", partial(logs_in, world.password("PLAIN", "${PASSWORD}"), {"PASSWORD": PASSWORD})
    yield "SCRAM", partial(logs_in, world.password("scram-sha-256", from_file))
    yield "PLAIN in Java's file", partial(logs_in_by_java_file, world, "PLAIN", "plain.PlainLoginModule")
    yield "SCRAM in Java's file", partial(logs_in_by_java_file, world, "SCRAM-SHA-512", "scram.ScramLoginModule")
    yield "OIDC", partial(logs_in, world.oidc(url, CLIENT_SECRET))
    yield "MSK", partial(logs_in, world.msk(), aws)
    # Between them, these open every kind of client.
    scram, debug = world.password("SCRAM-SHA-512", from_file) | {"debug": "all"}, ("--log-level", "debug")
    oidc = world.oidc(url, "${SECRET}")
    env = aws | {"SECRET": CLIENT_SECRET}
    yield "a daemon by SCRAM", partial(works, world, EVERYTHING, *debug, login=scram, output_login=world.msk(), env=env)
    yield "a daemon by MSK", partial(works, world, EVERYTHING, login=world.msk(), output_login=oidc, env=env)


def aws_files(world):
    """Whatever AWS settings the machine has are not to be used."""
    nowhere = str(world.folder / "none")
    return dict.fromkeys(("AWS_CONFIG_FILE", "AWS_SHARED_CREDENTIALS_FILE", "BOTO_CONFIG"), nowhere)


def refusals(world, url):
    untrusting = world.login("TLS", ssl_ca_location=world.folder / "other-ca.pem")
    for name, properties, expected in (
        ("a wrong password", world.password("PLAIN", WRONG), "check sasl.username and sasl.password"),
        ("a wrong client secret", world.oidc(url, WRONG), "check the sasl.oauthbearer properties"),
        ("an untrusted broker", untrusting, "ssl.ca.location"),
        ("an untrusted client", world.certificate("stranger"), "wants a client certificate"),
        ("no TLS", world.login("TLS", "PLAINTEXT"), "security.protocol, which is PLAINTEXT"),
        ("needless TLS", world.login("PLAINTEXT"), "security.protocol, which is SSL"),
        ("no SASL", world.login("SASL"), "security.protocol, which is SSL"),
        ("needless SASL", world.password("PLAIN", PASSWORD, "TLS"), "security.protocol, which is SASL_SSL"),
        ("a wrong mechanism", world.password("PLAIN", PASSWORD, "TOKEN"), "supported mechanisms: OAUTHBEARER"),
        ("sample without Read", world.unsigned("nobody"), f'"{SOURCE}": grant Describe and Read'),
    ):
        yield name, partial(is_refused, properties, expected)
    locked = world.certificate("own") | {"ssl.key.password": WRONG}
    yield "a wrong key password", partial(is_refused, locked, "ssl.key.password", code=2)
    elsewhere = AWS | aws_files(world) | {"AWS_REGION": "us-east-1"}
    yield "a wrong region", partial(is_refused, world.msk(), "check the AWS credentials, region", elsewhere)
    config, _ = world.tenant({READING}, world.password("SCRAM-SHA-512", WRONG))
    yield "a daemon's wrong password", partial(daemon_says_once, config, "check sasl.username and sasl.password")


def acls(world):
    for need, needs in MODES.items():
        yield f"the ACLs for {need}", partial(works, world, needs)
    yield "an output without transactions", partial(needs_no_transactional_id, world)
    for row in ACLS:
        yield f"without {row}", partial(is_missed, world, row)


@pytest.mark.timeout(900)
def test_logins_refusals_and_the_least_acls(tmp_path):
    assert {row[0] for row in ACLS} == EVERYTHING
    authority = Authority("tests")
    cluster, tls = secured_cluster(authority), ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    (tmp_path / "proxy.pem").write_text("".join(authority.issue("proxy")))
    tls.load_cert_chain(tmp_path / "proxy.pem")
    with (
        token_exchange(cluster.brokers[0].advertised["TOKEN"], cluster.brokers[0].ports["TOKEN"], tls, judge_as_msk),
        token_endpoint(USER, CLIENT_SECRET, OIDC_TOKEN) as url,
        cluster,
        ThreadPoolExecutor(4) as pool,
    ):
        world = World(tmp_path, cluster, authority)
        checks = (*logins(world, url), *refusals(world, url), *acls(world))
        outcomes = {name: pool.submit(check) for name, check in checks}
        errors = {name: outcome.exception() for name, outcome in outcomes.items()}
    failed = [
        f"--- {name}\n{''.join(traceback.format_exception(e, limit=-1))[-3000:]}" for name, e in errors.items() if e
    ]
    if failed:
        pytest.fail("\n".join(failed), pytrace=False)
