"""`reservoird sample`"""

import hashlib
import json
import os
import pty
import shlex
import subprocess
import time

import pytest

from tests.support.cli import COMMAND, run_cli
from tests.support.kafka import Record
from tests.support.ports import free_port
from tests.support.sampling import sample, seek_and_scan
from tests.support.wikipedia_edits import edits
from tests.support.workspace import entry, uniform


@pytest.fixture
def topic(kafka):
    name = kafka.create_topic(partitions=2)
    kafka.produce(name, edits(3000))
    return name


def test_it_prints_the_seed_that_repeats_it_and_leaves_no_trace(kafka, topic):
    group = kafka.name("never")
    first = run_cli("sample", topic, "-b", kafka.bootstrap, "-X", f"group.id={group}")
    word, seed = first.stderr.split()
    again = run_cli("sample", topic, "-b", kafka.bootstrap, "--seed", seed)
    assert (word, again.stderr, again.stdout, len(first.stdout.splitlines())) == ("seed", "", first.stdout, 10)
    assert run_cli("sample", topic, "-b", kafka.bootstrap).stdout != first.stdout
    assert group not in {each.group_id for each in kafka.admin.list_consumer_groups().result(60).valid}


def test_it_equals_a_daemons_sampler_named_sample(kafka, topic, workspace):
    workspace.run(entry(topic, {"sample": uniform(25)}), seed=7)
    assert sample(kafka.bootstrap, topic, 25).sample == workspace.latest(topic, "sample").sample


def test_values_are_one_json_value_a_line(kafka, tmp_path):
    topic, manifest = kafka.create_topic(), tmp_path / "m.json"
    kafka.produce(topic, [b'{\n"a": 0.10}', b"two\nlines", None, b"\xff"])
    out = run_cli("sample", topic, "-b", kafka.bootstrap, "--values", "--manifest", manifest).stdout
    assert out.splitlines() == ['{ "a": 0.10}', '"two\\nlines"', "null", '"/w=="']
    assert json.loads(manifest.read_text())["records_sha256"] == hashlib.sha256(out.encode()).hexdigest()


def test_since_and_until_take_dates_and_durations(kafka):
    topic, now = kafka.create_topic(), int(time.time() * 1000)
    stamps = [1_577_836_800_000, 1_577_923_200_000, now - 7_200_000, now]  # 2020-01-01 and the day after
    kafka.produce(topic, [Record(b"1", timestamp=stamp) for stamp in stamps for _ in range(100)])
    for arguments, first, end in (
        (("--since", "2020-01-02"), 100, 400),
        (("--since", "3h", "--until", "1h"), 200, 300),
        (("--until", "2020-01-01T12:00:00Z"), 0, 100),
    ):
        sought, _ = seek_and_scan(kafka.bootstrap, topic, 5, *arguments)
        assert sought.manifest["partitions"] == {"0": {"from": first, "to": end}}
    assert sample(kafka.bootstrap, topic, 5, "--since", "2999-01-01").records == []


def test_an_empty_topic_gives_no_lines(kafka):
    assert run_cli("sample", kafka.create_topic(partitions=2), "-b", kafka.bootstrap).stdout == ""


def test_a_missing_topic_names_the_nearest_and_dead_brokers_their_address(kafka, topic):
    assert f'did you mean "{topic}"?' in run_cli("sample", topic + "x", "-b", kafka.bootstrap, expect=1).stderr
    assert topic + "x" not in kafka.topics()
    address = f"127.0.0.1:{free_port()}"
    assert address in run_cli("sample", topic, "-b", address, expect=1).stderr


def test_kcats_config_file(kafka, topic, tmp_path):
    file = tmp_path / "kcat.conf"
    file.write_bytes(
        f"# ours\r\n\r\n metadata.broker.list = {kafka.bootstrap}\r\nclient.id=a=b\r\n".encode("utf-8-sig")
    )
    assert len(run_cli("sample", topic, "-F", file, "-n", 3).stdout.splitlines()) == 3
    file.write_text("sasl.pasword=hunter22\nhunter22\n")
    error = run_cli("sample", topic, "-F", file, expect=2).stderr
    assert 'did you mean "sasl.password"' in error and f"{file}:2: expected KEY=VALUE" in error
    assert "hunter22" not in error


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [((), "-b"), (("-n", 0), "-n"), (("--since", "5"), "unit"), (("--since", "1h", "--until", "2h"), "later than")],
)
def test_wrong_usage(arguments, expected):
    assert expected in run_cli("sample", "t", *arguments, expect=2).stderr


def test_a_registrys_certificate_is_tried_before_any_record_needs_it(kafka, topic, tmp_path):
    flags = ("-r", "https://127.0.0.1:1", "-X", f"schema.registry.ssl.ca.location={tmp_path}/absent.pem")
    error = run_cli("sample", topic, "-b", kafka.bootstrap, *flags, expect=2).stderr
    assert "schema.registry.ssl.ca.location" in error and "No such file" in error


def test_it_ends_quietly_in_head(kafka, topic):
    command = shlex.join([*COMMAND, "sample", topic, "-b", kafka.bootstrap, "-n", "3000", "--seed", "1"])
    result = subprocess.run(["bash", "-o", "pipefail", "-c", f"{command} | head -1"], capture_output=True, timeout=60)
    assert (result.returncode, result.stderr, json.loads(result.stdout)["topic"]) == (0, b"", topic)


def test_progress_shows_on_a_terminal(kafka, topic):
    screen, terminal = pty.openpty()
    command = [*COMMAND, "sample", topic, "-b", kafka.bootstrap]
    result = subprocess.run(command, stdout=subprocess.PIPE, stderr=terminal, timeout=60, check=True)
    assert b"100%" in os.read(screen, 1 << 16) and len(result.stdout.splitlines()) == 10
    os.close(screen), os.close(terminal)
