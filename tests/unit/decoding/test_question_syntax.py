"""Measures and conditions as they are typed."""

import pytest
import yaml

from reservoird.config.loader import load
from reservoird.decoding.question_syntax import parse_condition, parse_measure, parse_path
from reservoird.records.paths import Path

OPERATORS = {"=": "eq", "==": "eq", "!=": "ne", ">": "gt", ">=": "gte", "<": "lt", "<=": "lte"}
OPERANDS = ["500", "-1.5", ".5", "1e3", "1e999", "010", "NO", "on", "12:30", "2026-01-31", "true", "FALSE", "null", "~"]
OPERANDS += ['"500"', "'true'", '"null"', '""', "'it''s'", r'"a\tb\u00e9"', "two words", "a=b", "東京", "x>5", "YQ=="]


def under_where(folder, tests):
    """What the config's loader makes of each of these lines of YAML."""
    where = "".join(f"          value.f{number}:\n            {test}\n" for number, test in enumerate(tests))
    top = yaml.safe_dump({"kafka": {"bootstrap.servers": "unused"}})
    sampler = f"      s:\n        type: uniform\n        size: 1\n        where:\n{where}"
    (folder / "reservoird.yaml").write_text(f"{top}topics:\n  - name: t\n    samplers:\n{sampler}", "utf-8")
    (settings,) = load(folder / "reservoird.yaml", lambda *_: None).topics[0].samplers.values()
    return list(settings.where.values())


@pytest.mark.parametrize("operator", OPERATORS)
def test_an_operand_means_what_it_does_under_where(operator, tmp_path):
    expected = under_where(tmp_path, [f"{OPERATORS[operator]}: {operand}" for operand in OPERANDS])
    for space in ("", " "):
        parsed = [parse_condition(f"value.a{space}{operator}{space}{operand}") for operand in OPERANDS]
        assert {path for path, _ in parsed} == {Path("value", ("a",))}
        assert [repr(condition) for _, condition in parsed] == list(map(repr, expected))  # since True equals 1


def test_so_do_patterns_lists_and_bare_paths(tmp_path):
    typed = {
        "key": "exists: true",
        r"key~^/api/(a|b)\d+=": r"matches: ^/api/(a|b)\d+=",
        "key~' a '": "matches: ' a '",
        "key=[GET, 5,'a,b',null]": "in: [GET, 5, 'a,b', null]",
        'key!=["",true]': 'not_in: ["", true]',
    }
    assert [repr(parse_condition(text)[1]) for text in typed] == list(map(repr, under_where(tmp_path, typed.values())))


@pytest.mark.parametrize("path", ['value["a=b"]', "value['x>\"']", r'value["\"]<"].c[0]', "headers.trace-id"])
def test_a_test_inside_a_quoted_step_is_part_of_the_path(path):
    found, condition = parse_condition(f"{path}<=5")
    assert (found, condition.lte) == (Path.parse(path), 5)
    assert parse_measure(f"sum({path})").paths == [found]


@pytest.mark.parametrize(
    ("text", "kind", "paths", "fraction"),
    [
        ("count", "count", [], 0),
        ("COUNT(*)", "count", [], 0),
        ("sum( size )", "sum", ["size"], 0),
        ("mean(value.a)", "mean", ["value.a"], 0),
        ("median(value.a)", "percentile", ["value.a"], 0.5),
        ("p99.9(value.a)", "percentile", ["value.a"], 0.999),
        ("p5(value.a)", "percentile", ["value.a"], 0.05),
        ("share(value.a~(x|y))", "share", ["value.a"], 0),
    ],
)
def test_measures(text, kind, paths, fraction):
    measure = parse_measure(f" {text} ")
    assert (measure.kind, list(map(str, measure.paths)), measure.fraction, str(measure)) == (
        kind,
        paths,
        fraction,
        text,
    )


@pytest.mark.parametrize(
    ("text", "hint"),
    [
        ("cuont", '"count"'),
        ("summ(value.a)", '"sum(value.a)"'),
        ("avg(value.a)", '"mean(value.a)"'),
        ("max(size)", '"p99(size)"'),
        ("sum value.a", '"sum(value.a)"'),
        ("sum(value.a", '"sum(value.a)"'),
        ("sum(amount)", '"value.amount"'),
        ("sum(vaule.a)", '"value.a"'),
        ("sum(value.a>5)", '"share(value.a>5)"'),
        ("sum", "sum(value.amount)"),
        ("share()", "needs a condition"),
        ("value.a", '"sum(value.a)"'),
        ("value.a>5", '"share(value.a>5)"'),
        ("count(value.a>5)", '--where "value.a>5"'),
        ("p999(size)", '"p99.9(size)"'),
        ("p100(size)", '"p99(size)"'),
        ("p0(size)", '"p1(size)"'),
        ("distinct(key)", "the sampler `distinct`"),
        ("", "expected count, sum(PATH)"),
        ("share(value.a=>5)", '"value.a>=5"'),
        ("share(value.a<>5)", '"value.a!=5"'),
        ("share(value.a=~x)", '"value.a~x"'),
        ("share(!value.a)", '"value.a=null"'),
        ("share(>5)", "starts with a path"),
        ("share(value.a=)", 'write "" for empty text'),
        ("share(value.a=[])", "at least one value"),
        ('share(value.a="x)', "not closed"),
        ("share(value.a=\u201cx\u201d)", "curly quotes"),
        (r'share(value.a="\d")', "single quotes"),
        ("share(value.a~[)", "not a regular expression"),
        ("share(value.a>1 and value.b<2)", "two conditions"),
        ("share(value.a=1&&size>2)", "two conditions"),
        ("share(key=\udcff)", "not UTF-8"),
    ],
)
def test_a_mistake_gets_its_cure(text, hint):
    with pytest.raises(ValueError) as error:
        parse_measure(text)
    assert hint in str(error.value)


def test_arguments_under_an_ascii_locale_are_read_as_utf8():
    def as_python_gives(text):
        return text.encode().decode("ascii", "surrogateescape")

    assert parse_condition(as_python_gives("value.é=東京")) == parse_condition("value.é=東京")
    assert parse_path(as_python_gives("value.é")) == Path("value", ("é",))
