"""An answer's rows, and what it says about the records that it covers."""

import pytest

from reservoird.decoding.question_syntax import parse_condition, parse_measure, parse_path
from reservoird.engine.answers.answer import answer
from reservoird.engine.answers.line_columns import LineColumns
from reservoird.engine.answers.path_check import check_paths, uses_in
from tests.support.engine import MIDNIGHT, manifest_of, message
from tests.support.schema_engine import EVERYTHING, engine, hashed, redactor, shown

ORDERS = [
    {"country": "DE" if n % 2 else "FR" if n % 10 else "NO", "status": 500 if n % 5 == 0 else 200, "user": f"u{n % 7}"}
    | ({"amount": n} if n % 4 else {"amount": "none"} if n % 8 else {})
    for n in range(200)
]


def sampled(sampler=EVERYTHING, values=ORDERS, **options):
    records = [message(n, value, MIDNIGHT + n * 1000, headers=[("source", b"web")]) for n, value in enumerate(values)]
    snapshot = engine(sampler, **options).feed(records).snapshot()
    return manifest_of(snapshot), shown(snapshot)


def question(*measures, by=(), where=()):
    return list(map(parse_measure, measures or ["count"])), list(map(parse_path, by)), list(map(parse_condition, where))


def ask(sample, *measures, top=20, **parts):
    return answer(*sample, *question(*measures, **parts), top)


def test_all_the_records_give_exact_answers_and_those_without_the_field_are_counted():
    measures = ("count", "sum(value.amount)", "mean(value.amount)", "p90(value.amount)", "share(value.amount>100)")
    found = ask(sampled(), *measures, where=["value.status=200", "value.country!=NO"])
    own = [order for order in ORDERS if order["status"] == 200]
    amounts = sorted(order["amount"] for order in own if type(order.get("amount")) is int)
    assert (len(own), len(amounts)) == (160, 120)
    assert [row.estimate for row in found.rows] == pytest.approx([160, 12000, 100, amounts[107], 60 / 160])
    assert all(row.exact and row.low == row.estimate == row.high and not row.rough for row in found.rows)
    assert [(row.sampled, row.missing) for row in found.rows] == [(160, 0), *[(120, 40)] * 3, (160, 20)]
    assert [warning.partition(". ")[0] for warning in found.warnings] == [
        "40 of 160 sampled records (25%) have no number at value.amount",
        "20 of 160 sampled records (12%) have no value.amount",
    ]
    assert found.covers == [
        "Times: the sampled records are from 2020-01-01T00:00:00Z to 2020-01-01T00:03:19Z.",
        "Offsets: 0 to 199 of partition 0.",
        "The answer is only about records where value.status=200 and value.country!=NO.",
    ]


def test_a_median_of_equal_values_is_not_called_exact():
    (row,) = ask(sampled({"type": "uniform", "size": 100}), "median(value.status)").rows
    assert (row.estimate, row.low, row.high, row.exact) == (200, 200, 200, False)


def test_a_groups_own_count_is_exact_under_per():
    rows = ask(sampled({"type": "uniform", "size": 5, "per": "value.country"}), by=["value.country"]).rows
    assert [(row.group, row.estimate, row.exact) for row in rows] == [
        ("DE", 100, True),
        ("FR", 80, True),
        ("NO", 20, True),
    ]


def test_groups_beyond_top_are_left_out_and_counted():
    found = ask(sampled(), by=["value.country", "value.status"], top=3)
    assert [(row.group, row.estimate) for row in found.rows] == [
        (["DE", 200], 80),
        (["FR", 200], 80),
        (["DE", 500], 20),
    ]
    assert "All other groups have 10% of the records; raise --top to see the 1 in this sample" in found.covers[-1]


def test_a_sum_picks_the_groups_by_itself_and_a_mean_by_their_records():
    sample = sampled(values=[{"g": "many", "n": 1}] * 5 + [{"g": "some", "n": 2}] * 2 + [{"g": "one", "n": 90}])
    assert [row.group for row in ask(sample, "sum(value.n)", by=["value.g"], top=2).rows] == ["one", "many"]
    assert [row.group for row in ask(sample, "mean(value.n)", by=["value.g"], top=2).rows] == ["some", "many"]


def test_a_group_far_above_the_cut_has_its_usual_margin():
    values = [{"g": "large" if n % 2 else f"small-{n % 40}"} for n in range(2000)]
    sample = sampled({"type": "uniform", "size": 300}, values)
    every, top = (ask(sample, by=["value.g"], top=top).rows for top in (21, 2))
    assert top[0] == every[0] and top[1].low < every[1].low and top[1].high == every[1].high


def test_it_says_how_much_lies_in_groups_that_the_sample_missed():
    found = ask(sampled({"type": "uniform", "size": 50}), by=["offset"])
    assert found.covers[-1] == "About 75% of the records are in groups too small to be in this sample."


def test_it_says_what_the_sampler_filtered_skipped_and_lost():
    where = {"value.country": ["DE", "FR"], "value.user": {"ne": "5"}}
    sampler = {"type": "proportional", "size": 20, "weight": "value.amount", "window": "1h", "where": where}
    manifest, lines = sampled(sampler)
    manifest["gaps"] = [{"partition": 0, "from": 10, "to": 40, "reason": "retention"}]
    manifest["window"]["partial"] = True
    found = ask((manifest, lines))
    assert found.covers[0] == "Window: 2020-01-01T00:00:00Z to 2020-01-01T01:00:00Z, closed."
    assert found.covers[2] == 'The sample is only of records where value.country=[DE,FR] and value.user!="5".'
    text = " ".join(found.warnings)
    assert "partial" in text and "lost 30 offsets" in text
    assert "skipped 40 records" in text and "bad_weight: 20" in text and "missing_field: 20" in text


def test_records_that_cannot_be_decoded_are_skipped_as_under_where():
    found = ask(sampled(values=[{"a": 1}, {}, b"text"]), where=["value.a=null"])
    assert found.rows[0].estimate == 1
    assert "The answer leaves out 1 sampled record that cannot be decoded." in found.warnings


def test_samplers_without_margins_or_totals_say_so():
    nth = ask(sampled({"type": "every_nth", "n": 10, "size": 100}), "share(value.country=NO)")
    assert nth.rows[0].low is None and "no margins" in " ".join(nth.warnings)
    recent = ask(sampled({"type": "time_decay", "size": 20, "half_life": "1m"}))
    assert recent.rows[0].estimate is None and "no counts or sums" in " ".join(recent.warnings)


def findings(sample, *measures, **parts):
    return check_paths(sample[0], LineColumns(*sample), uses_in(*question(*measures, **parts)))


@pytest.mark.parametrize(
    ("measure", "is_error", "hint"),
    [
        ("sum(value.amonut)", True, 'did you mean "value.amount"?'),
        ("share(value.order.status=500)", True, 'did you mean "value.status"?'),
        ("share(value.source=web)", True, 'did you mean "headers.source"?'),
        ("share(headers.sorce)", True, 'did you mean "headers.source"?'),
        ("mean(value.zzz)", True, "The records have value.country, value.status"),
        ("share(value.zzz=1)", True, "in none of the 200 sampled records"),
        ("share(value.zzz)", False, "in none of the 200 sampled records"),
        ("sum(value.country)", True, '"--by value.country"'),
        ("sum(value)", True, "it has value.country"),
        ("share(value.status>500ms)", True, 'holds numbers, and "500ms" is text'),
        ("share(timestamp>2020-01-01)", True, "--since"),
        ("share(value.country>5)", True, "holds text"),
        ("share(value.country=de)", False, 'did you mean "DE"?'),
    ],
)
def test_a_path_that_cannot_give_an_answer_is_found(measure, is_error, hint):
    (finding,) = findings(sampled(), measure)
    assert finding.is_error == is_error and hint in finding.text


def test_a_condition_that_no_record_meets_is_no_mistake():
    assert findings(sampled(), "share(value.status=404)", "share(value.country=XY)", where=["value.amount>1e6"]) == []


def test_a_redacted_path_is_refused_unless_its_hashes_do():
    sample = sampled(redact=redactor({"value.amount": "mask", "value.status": "drop", "value.user": "hash"}))
    refused = [
        "sum(value.amount)",
        "share(value.status>=500)",
        "share(value.user=u1)",
        "share(value.user~1)",
        "p99(size)",
    ]
    for measure in refused:
        (finding,) = findings(sample, measure)
        assert finding.is_error and "redact" in finding.text
    assert len(findings(sample, by=["value.amount"])) == 1
    assert findings(sample, "share(value.user)", f"share(value.user={hashed('u1')})", by=["value.user"]) == []
