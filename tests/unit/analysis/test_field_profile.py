"""What a profile holds. Its margins are tested in tests/statistical."""

import json

import msgspec
import pytest

from reservoird.analysis.field_profile import parse_line, profile
from reservoird.analysis.profile_text import shown_partitions
from reservoird.engine.answers.snapshot_profile import snapshot_profile
from tests.support.engine import MIDNIGHT, message, messages
from tests.support.profiles import field_of, profiles, samples

EVERYTHING = {"type": "uniform", "size": 1000}
TWO_KINDS = messages([{"kind": "a"}] * 30 + [{"kind": "b", "pad": "x" * 100}] * 10)


def as_json(found):
    return json.loads(msgspec.json.encode(found))


def test_the_json_keeps_the_fields_of_the_first_release():
    (found,) = map(as_json, profiles(EVERYTHING, [messages({"n": n, "s": "x" if n % 4 else None} for n in range(20))]))
    number, text = found["fields"]
    basis = "Shares are estimated for all records seen, by the weights, with 95% margins."
    assert found.items() >= {"records": 20, "basis": basis, "more_fields": False}.items()
    assert text.items() >= {"path": "value.s", "types": ["text"], "distinct": 1, "histogram": [], "edges": []}.items()
    assert text["nulls"].items() >= {"label": "null", "share": 0.25, "low": 0.25, "high": 0.25}.items()
    assert text["values"][0].items() >= {"label": '"x"', "share": 0.75, "low": 0.75, "high": 0.75}.items()
    assert (number["edges"], number["values"]) == (list(range(2, 20, 2)), [])
    assert number["histogram"][1].items() >= {"label": "2 to under 4", "share": 0.1, "low": 0.1, "high": 0.1}.items()


def test_sizes_and_each_value_s_share_of_the_bytes():
    (found,) = profiles(EVERYTHING, [TWO_KINDS])
    small, large = len(TWO_KINDS[0].value()), len(TWO_KINDS[-1].value())
    sizes, total = found.sizes, 30 * small + 10 * large
    assert (sizes.smallest_sampled, sizes.median.estimate, sizes.largest_sampled) == (small, small, large)
    assert (sizes.total.estimate, sizes.mean.estimate) == pytest.approx((total, total / 40))
    assert [(share.label, share.share, share.bytes.estimate) for share in field_of(found, "value.kind").values] == [
        ('"a"', 0.75, pytest.approx(30 * small / total)),
        ('"b"', 0.25, pytest.approx(10 * large / total)),
    ]


@pytest.mark.parametrize(
    ("redact", "change", "reason"),
    [
        ([{"path": "value.pad", "action": "mask"}], lambda lines: [e | {"size": None} for e in lines], "are redacted"),
        ([], lambda lines: [{n: e[n] for n in e if n != "size"} for e in lines], "missing from the record lines"),
        ([], lambda lines: [lines[0] | {"size": None}, *lines[1:]], "missing from 1 of 40 record lines"),
    ],
)
def test_without_sizes_there_are_no_bytes_and_the_profile_says_why(redact, change, reason):
    ((manifest, lines),) = samples(EVERYTHING, [TWO_KINDS])
    found = as_json(profile(manifest | {"redact": redact}, change(lines)))
    assert found["sizes"] is None
    assert reason in found["why_no_sizes"]
    assert ["bytes" in share for share in (*found["partitions"], *found["fields"][0]["values"])] == [False] * 3


def test_partitions_are_counted_where_every_offset_was_seen_and_estimated_under_a_filter():
    partitions = [messages({"n": n % 2} for n in range(count)) for count in (900, 0, 98, 2)]
    (counted,) = profiles({"type": "uniform", "size": 20}, partitions)
    assert [(s.label, s.low, s.share, s.high) for s in counted.partitions] == [
        (label, share, share, share) for label, share in (("0", 0.9), ("1", 0), ("2", 0.098), ("3", 0.002))
    ]
    (filtered,) = profiles({"type": "uniform", "size": 20, "where": {"value.n": 1}}, partitions)
    for share, truth in zip(filtered.partitions, (0.9, 0, 0.098, 0.002), strict=True):
        assert share.low <= truth <= share.high
    assert filtered.partitions[0].low < filtered.partitions[0].high
    assert "The sample is only of records where value.n=1." in filtered.covers


def test_a_partition_s_share_of_the_bytes_follows_its_count_where_sizes_are_alike():
    partitions = [messages({"n": 10 ** (n % 3)} for n in range(count)) for count in (3000, 1000)]
    for found in profiles({"type": "uniform", "size": 200}, partitions, 5):
        of_bytes = found.partitions[1].bytes
        assert 0.235 < of_bytes.low < 0.25 < of_bytes.high < 0.265


def test_the_only_partition_has_all_the_records_and_bytes_even_under_a_filter():
    (found,) = profiles({"type": "uniform", "size": 5, "where": {"value.kind": "a"}}, [TWO_KINDS])
    (only,) = found.partitions
    assert (only.low, only.bytes.low, only.rough) == (1, 1, False)


def test_of_many_partitions_the_largest_are_shown():
    (found,) = profiles(EVERYTHING, [messages([{}] * (1 + partition)) for partition in range(20)])
    assert len(found.partitions) == 20
    assert [share.label for share in shown_partitions(found)] == [str(partition) for partition in range(19, 7, -1)]


def test_the_span_of_time_leaves_out_timestamps_that_are_no_times():
    stamps = (MIDNIGHT + 1500, None, -1, MIDNIGHT, 2**62)
    found = profile(None, [{"value": 1, "weight": 1, "timestamp": stamp} for stamp in stamps])
    assert (found.time.first_sampled, found.time.last_sampled) == ("2020-01-01T00:00:00Z", "2020-01-01T00:00:01.500Z")


def test_numbers_beyond_floats_are_in_the_histogram_and_not_in_the_extremes():
    texts = [*map(str, range(10)), "1e999", "-" + "9" * 350, "9" * 5000, "NaN", '"text"']
    found = profile(None, [parse_line(f'{{"weight": 1, "value": {text}}}') for text in texts])
    (field,) = found.fields
    assert sum(share.sampled for share in field.histogram) == 13
    assert (field.numbers.smallest_sampled, field.numbers.largest_sampled) == (0, 9)


def test_a_sample_that_favours_recent_records_is_described_as_it_is():
    old_and_new = [message(n, {"age": "old" if n < 500 else "new"}, MIDNIGHT + 1000 * n) for n in range(600)]
    ((manifest, lines),) = samples({"type": "time_decay", "size": 100, "half_life": "100s"}, [old_and_new])
    found = profile(manifest, lines)
    assert found.basis.startswith("Shares are of the sample")
    assert all(share.share == pytest.approx(share.sampled / 100) for share in found.fields[0].values)
    assert len(found.fields[0].values) == 2
    assert found.sizes.total is None


def test_a_random_part_of_a_sample_gives_the_same_totals_with_margins():
    ((manifest, lines),) = samples(EVERYTHING, [TWO_KINDS])
    whole, half = profile(manifest, lines), profile(manifest, lines[::2], 0.5)
    assert half.sizes.total.estimate == pytest.approx(whole.sizes.total.estimate)
    assert half.fields[0].values[0].low < 0.75 < half.fields[0].values[0].high


def test_it_warns_of_what_the_sample_lacks():
    (found,) = profiles(EVERYTHING | {"per": "value.n"}, [messages([{"n": 1}, b"{"])])
    assert any("undecodable: 1" in warning for warning in found.warnings)


def test_a_sample_of_no_records():
    found = snapshot_profile(None, [])
    assert (found.records, found.fields, found.partitions, found.time, found.sizes) == (0, [], [], None, None)


def test_the_work_on_each_line_field_and_partition_can_be_paused():
    ((manifest, lines),) = samples(EVERYTHING, [TWO_KINDS])
    paced = []
    profile(manifest, lines, pace=lambda items: (paced.append(item) or item for item in items))
    assert len(paced) == 40 + 2 + 1
