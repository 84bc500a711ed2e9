"""The flags of `sample` that choose records: --where, --weight, --per, --shuffle, -p, -t, and epoch numbers."""

import json
from collections import Counter

import pytest

from reservoird.cli.support.saved_sample import read_folder
from tests.support.cli import run_cli
from tests.support.kafka import Kafka, Record
from tests.support.sampling import sample, seek_and_scan
from tests.support.workspace import entry, uniform

START = 1_577_836_800  # 2020-01-01
COUNTRIES = ("DE", "DE", "DE", "FR", "US")


def order(n):
    return {"n": n, "country": COUNTRIES[n % 5], "amount": n % 50 + 1} | ({"rare": 1} if n == 2999 else {})


@pytest.fixture(scope="module")
def orders(bootstrap):
    """Order n is in partition n % 3, and has the time START + n seconds."""
    kafka = Kafka(bootstrap)
    topic = kafka.create_topic(partitions=3)
    records = (Record(json.dumps(order(n)).encode(), b"k%d" % n, timestamp=(START + n) * 1000) for n in range(3000))
    kafka.produce(topic, records)
    yield topic
    kafka.delete_own_topics()


def numbers(snapshot):
    return [record["value"]["n"] for record in snapshot.records]


def test_conditions_partitions_and_epoch_numbers_choose_the_same_records_by_seek_and_scan(bootstrap, orders):
    where = ["--where=value.country!=DE", "--where=value.country!=US", "--where=value.amount>9", "--where=key~3$"]
    flags = [*where, "-p", 2, "-p", 0, "--since", START + 300, "--until", (START + 2700) * 1000]
    passing = [n for n in range(300, 2700) if n % 10 == 3 and n % 50 >= 9 and n % 3 != 1]
    sought, scanned = seek_and_scan(bootstrap, orders, 20, *flags)
    assert len(sought.records) == 20 and set(numbers(sought)) < set(passing)
    assert scanned.manifest["seen"] == len(passing)
    assert sought.manifest["partitions"] == {"0": {"from": 100, "to": 900}, "2": {"from": 100, "to": 900}}
    assert sought.manifest["unread_partitions"] == [1]
    assert [r["size"] for r in sought.records] == [len(f"k{n}{json.dumps(order(n))}") for n in numbers(sought)]


def test_weight_and_per_equal_a_daemons_samplers_and_scan_even_under_seek(bootstrap, orders, workspace):
    settings = {"type": "proportional", "size": 30, "weight": "value.amount", "per": "value.country"}
    workspace.run(entry(orders, {"sample": settings}), seed=7)
    weighed = sample(bootstrap, orders, 30, "--weight", "value.amount", "--per", "value.country", "--read", "seek")
    assert weighed.sample == workspace.latest(orders, "sample").sample
    assert (weighed.manifest["type"], weighed.manifest["read"]) == ("proportional", "scan")
    assert sum(r["weight"] * r["value"]["amount"] for r in weighed.records) == pytest.approx(3000 * 25.5)
    grouped = sample(bootstrap, orders, 4, "--per", "value.country")
    assert Counter((r["group"], r["weight"]) for r in grouped.records) == {
        ("DE", 450): 4,
        ("FR", 150): 4,
        ("US", 150): 4,
    }


def test_shuffle_changes_only_the_order_and_the_seed_repeats_it(bootstrap, orders):
    plain = run_cli("sample", orders, "-b", bootstrap, "-n", 40, "--seed", 7).stdout.splitlines()
    mixed = run_cli("sample", "-b", bootstrap, "-t", orders, "-n", 40, "--seed", 7, "--shuffle").stdout.splitlines()
    assert mixed != plain and sorted(mixed) == sorted(plain)
    assert sample(bootstrap, orders, 40, "--shuffle", "--read", "seek").records == list(map(json.loads, mixed))


def test_a_rare_field_is_no_wrong_path(bootstrap, orders):
    sought, _ = seek_and_scan(bootstrap, orders, 5, "--where", "value.rare")
    assert numbers(sought) == [2999]
    result = run_cli("sample", orders, "-b", bootstrap, "--read", "seek", "--where", "value.rare=null", "--seed", 1)
    assert len(result.stdout.splitlines()) == 10 and "value.rare is in none of the 11 records read" in result.stderr


def test_a_misspelt_path_stops_a_long_read_early_but_a_new_or_rare_field_does_not(bootstrap, kafka):
    topic, common = kafka.create_topic(), [b'{"amount":1,"note":"%b"}' % (b"x" * 100)] * 150_000
    kafka.produce(topic, [*common, b'{"amounts":1,"tax":1}', *common, b'{"amount_2":1}'])

    def run(path, *flags, expect=0):
        return run_cli("sample", topic, "-b", bootstrap, "--values", "--weight", path, *flags, expect=expect)

    stopped = run("value.amuont", expect=2).stderr
    assert "read so far" in stopped and "did you mean value.amount?" in stopped and "add --read scan" in stopped
    assert json.loads(run("value.amount_2").stdout) == {"amount_2": 1}
    for path, *flags in (["value.tax"], ["value.amounts", "--read", "scan"]):
        assert json.loads(run(path, *flags).stdout) == {"amounts": 1, "tax": 1}


@pytest.mark.parametrize(
    ("flags", "expected"),
    [
        (("--where", "value.contry=DE", "--read", "seek"), "did you mean value.country?"),
        (("--weight", "value.amuont"), "did you mean value.amount?"),
        (("--per", "value.county"), "did you mean value.country?"),
        (("--weight", "value.country"), "is text where a number is needed"),
        (("-p", 0, "-p", 3), "has no partition 3; it has partitions 0 to 2"),
    ],
)
def test_what_the_topic_does_not_have_exits_2(bootstrap, orders, flags, expected):
    result = run_cli("sample", orders, "-b", bootstrap, *flags, expect=2)
    assert expected in result.stderr and not result.stdout


def test_size_is_in_both_formats_and_null_under_redact(bootstrap, kafka, workspace):
    topic = kafka.create_topic()
    values = [b' {"a":\n1}\n', "é".encode(), None, b"\xff" * 900_000]
    kafka.produce(topic, [Record(value, b"key", [("not", b"counted")]) for value in values])
    outputs = {"disk": {"type": "file"}, "table": {"type": "file", "dir": "tables", "format": "parquet"}}
    workspace.run(entry(topic, {"all": uniform()}), outputs=outputs)
    lines, table = (read_folder(workspace.folder / name / topic / "all", True).lines for name in ("samples", "tables"))
    assert [line["size"] for line in lines] == [13, 5, 3, 900_003]
    assert table == lines
    assert [record["size"] for record in sample(bootstrap, topic, 4, "--redact", "key=mask").records] == [None] * 4
