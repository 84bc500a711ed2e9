"""`reservoird estimate`"""

import json
import os
import subprocess
from collections import Counter

import pytest

from tests.support.cli import COMMAND, run_cli
from tests.support.kafka import Kafka, Record
from tests.support.offset_gaps import COMPACT_SOON, compact, transact, transactional_producer
from tests.support.wikipedia_edits import edits
from tests.support.workspace import entry, uniform

EDITS = list(edits(20_000))
VALUES = list(map(json.loads, EDITS))
SEEK = ("--read", "seek")


@pytest.fixture(scope="module")
def edited(bootstrap):
    """The arguments that name a topic of EDITS."""
    kafka = Kafka(bootstrap)
    topic = kafka.create_topic(partitions=2)
    kafka.produce(topic, EDITS)
    yield topic, "-b", bootstrap, "--seed", 1
    kafka.delete_own_topics()


def estimate(*arguments):
    return json.loads(run_cli("estimate", *arguments, "--json").stdout)


def is_near(row, truth):
    """Within twice the margin, since a topic's random name decides its sample: once in 10,000 runs, it is not."""
    return 2.2 * row["low"] - 1.2 * row["estimate"] <= truth <= 2.2 * row["high"] - 1.2 * row["estimate"]


def relative_margin(row):
    return max(row["estimate"] - row["low"], row["high"] - row["estimate"]) / row["estimate"]


def test_counts_and_sizes_by_group(edited):
    found = estimate(*edited, "count", "sum(size)", "--by", "value.channel", "--top", 1, *SEEK)
    ((channel, count),) = Counter(value["channel"] for value in VALUES).most_common(1)
    size = sum(len(edit) for edit, value in zip(EDITS, VALUES, strict=True) if value["channel"] == channel)
    assert (found["topic"], found["size"], found["seen"], found["warnings"]) == (edited[0], 1000, 20_000, [])
    assert [(row["group"], row["measure"]) for row in found["rows"]] == [(channel, "count"), (channel, "sum(size)")]
    for row, truth in zip(found["rows"], (count, size), strict=True):
        assert is_near(row, truth) and 0 < relative_margin(row) < 0.15 and not row["rough"]
    assert "raise --top" in found["covers"][-1]


def test_where_samples_only_its_records_and_all_of_them_give_an_exact_answer(edited):
    own = [value["added"] for value in VALUES if value["countryIsoCode"] == "GB" and value["added"] > 0]
    where = ("--where", "value.countryIsoCode=GB", "--where", "value.added>0")
    lines = run_cli("estimate", *edited, "sum(value.added)", *where).stdout.splitlines()
    assert lines[0].endswith(f"all {len(own)} records, so the answer is exact.")
    assert lines[3].split() == ["sum(value.added)", f"{sum(own):,}", "exact", str(len(own))]
    assert "only of records where value.countryIsoCode=GB and value.added>0" in lines[-1]


def test_a_rough_sum_names_a_cure_that_works(edited):
    question = ("sum(value.added)", "--by", "value.isRobot", "-n", 2000)
    rough = estimate(*edited, *question)
    assert any(row["rough"] for row in rough["rows"]) and "--weight value.added" in rough["warnings"][-1]
    for row in estimate(*edited, *question, "--weight", "value.added")["rows"]:
        assert is_near(row, sum(value["added"] for value in VALUES if value["isRobot"] is row["group"]))
        assert not row["rough"] and relative_margin(row) < 0.1


def test_weight_is_no_cure_for_a_sum_with_negative_values(edited):
    (warning,) = estimate(*edited, "sum(value.delta)", "-n", 3000)["warnings"]
    assert "Raise -n. Do not use --weight value.delta" in warning


def test_the_total_of_the_weight_has_no_rounding_error_and_skipped_records_are_told_once(edited):
    result = run_cli("estimate", *edited, "sum(value.added)", "--weight", "value.added")
    assert result.stdout.splitlines()[3].split()[1:3] == [f"{sum(value['added'] for value in VALUES):,}", "exact"]
    assert "bad_weight" in result.stdout and result.stderr == ""


def test_a_misspelt_value_under_where_gets_the_nearest(edited):
    channel = VALUES[0]["channel"]
    result = run_cli("estimate", *edited, "--where", f"value.channel={channel[1:]}")
    assert f'did you mean "{channel}"?' in result.stderr


def test_within_asks_for_no_more_records_than_there_are(edited):
    question = ("mean(size)", "--within", "0.0001%", "--per", "value.isRobot", "--max", 1500)
    (warning,) = estimate(*edited, *question)["warnings"]
    assert "already has 2,000 records, more than --max 1500" in warning and "needs about 20,000 records" in warning


def test_within_grows_the_sample_until_it_is_near_enough_or_stops_at_max(edited):
    question = (*edited, "share(value.isNew=true)", "--within", "12%", *SEEK)
    found = estimate(*question)
    (row,) = found["rows"]
    assert 1000 < found["size"] < 12_000 and relative_margin(row) <= 0.12 and found["warnings"] == []
    assert is_near(row, sum(value["isNew"] for value in VALUES) / len(VALUES))
    stopped = estimate(*question, "--max", 1500)
    (warning,) = stopped["warnings"]
    assert stopped["size"] == 1500 and "--max 1500" in warning
    assert f"within {100 * relative_margin(stopped['rows'][0]):.3g}%" in warning


def test_within_ends_with_all_the_records_if_the_estimate_is_zero(edited):
    found = estimate(*edited, "share(value.added<0)", "--within", "5%")
    assert (found["size"], found["warnings"]) == (20_000, [])
    assert [(row["estimate"], row["high"], row["exact"]) for row in found["rows"]] == [(0, 0, True)]


def test_count_gives_the_records_that_a_compacted_topic_holds(kafka):
    topic = kafka.create_topic(config=COMPACT_SOON)
    kafka.produce(topic, [Record(b"{}", b"%d" % (n if n % 3 == 1 else -1)) for n in range(9000)])
    compact(kafka, topic)
    found = estimate(topic, "-b", kafka.bootstrap, "-n", 400, *SEEK)
    (row,) = found["rows"]
    assert is_near(row, 3002) and 0.02 < relative_margin(row) < 0.15 and not (row["exact"] or found["seen_exact"])


def test_count_leaves_out_aborted_records(kafka):
    topic, producer = kafka.create_topic(), transactional_producer(kafka)
    for outcome in ("commit", "abort", "commit", "abort", "commit"):
        transact(producer, topic, [b"{}"] * 1000, 1, outcome)
    (sought,), (scanned,) = (
        estimate(topic, "-b", kafka.bootstrap, "-n", 400, "--read", read)["rows"] for read in ("seek", "scan")
    )
    assert is_near(sought, 3000) and 0.02 < relative_margin(sought) < 0.15
    assert [scanned[name] for name in ("estimate", "low", "high", "exact")] == [3000, 3000, 3000, True]


def test_a_snapshot_answers_as_its_topic_does_and_cannot_grow(edited, workspace):
    workspace.run(entry(edited[0], {"sample": uniform(1000)}), seed=1)
    folder = workspace.latest(edited[0], "sample").path.parent.parent
    question = ("count", "median(value.delta)", "--by", "value.isRobot", "--by", "value.isNew")
    assert estimate(folder, *question)["rows"] == estimate(*edited, *question, "--read", "scan")["rows"]
    (row,) = estimate(folder, "--where", "value.isRobot=true")["rows"]
    assert is_near(row, sum(value["isRobot"] for value in VALUES)) and row["sampled"] < 500
    assert "a stored sample cannot grow" in run_cli("estimate", folder, "--within", "1%", expect=2).stderr


@pytest.mark.parametrize(
    ("arguments", "hint"),
    [
        (["avg(value.added)"], 'did you mean "mean(value.added)"?'),
        (["--by", "value.chanel"], 'did you mean "value.channel"?'),
        (["--where", "value.isrobot=true"], "did you mean value.isRobot?"),
        (["sum(value.added)", "--redact", "value.added=mask"], "value.added is redacted"),
        (["--where", "value.added>1k"], 'value.added holds numbers, and "1k" is text'),
        (["--by", "value.channel,value.user"], '"--by value.channel --by value.user"'),
        (["--within", "2"], 'did you mean "2%"?'),
    ],
)
def test_a_wrong_question_exits_2(edited, arguments, hint):
    result = run_cli("estimate", *edited, *arguments, expect=2)
    assert hint in result.stderr and result.stdout == ""


def test_payloads_stay_text_in_any_locale_and_a_closed_pipe_is_quiet(kafka):
    topic = kafka.create_topic()
    names = ["東京", "\x1b]0;title\x07", "\x9b2J", "a\u202eb\nc"]
    kafka.produce(topic, [json.dumps({"city": name, name: 1}).encode() for name in names])
    question = ("estimate", topic, "-b", kafka.bootstrap, "--seed", "1", "--by")
    for result in (run_cli(*question, "value.city"), run_cli(*question, "value.zzz", expect=2)):
        printed = result.stdout + result.stderr
        assert printed.replace("\n", "").isprintable() and "東京" in printed and "x9b2J" in printed
    ascii_only = {"LC_ALL": "C", "PYTHONCOERCECLOCALE": "0", "PYTHONUTF8": "0"}
    printed = run_cli(*question, "value.city", "--where", "value.city=東京", env=ascii_only).stdout
    assert printed.isascii() and printed.splitlines()[3].split()[:3] == ["\\u6771\\u4eac", "1", "exact"]
    reading, writing = os.pipe()
    os.close(reading)
    with open(writing, "wb") as closed:
        result = subprocess.run([*COMMAND, *question, "value.city"], stdout=closed, stderr=subprocess.PIPE, timeout=60)
    assert (result.returncode, result.stderr) == (0, b"")
