"""`reservoird estimate`: answers a question about a topic from a sample of it, with margins."""

import gc
import math
from argparse import Namespace
from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeVar

from reservoird.cli.support import answer_report
from reservoird.cli.support.source import LoadedSample, is_topic, load, of_snapshot
from reservoird.cli.support.tables import print_json, print_lines
from reservoird.common.errors import UsageError
from reservoird.common.logs import printable
from reservoird.decoding.conditions import Condition
from reservoird.decoding.question_syntax import Measure, parse_condition, parse_measure, parse_path
from reservoird.engine.answers.answer import Answer, answer_from
from reservoird.engine.answers.growth import grow
from reservoird.engine.answers.line_columns import Line, LineColumns
from reservoird.engine.answers.path_check import check_paths, uses_in
from reservoird.records.paths import Path
from reservoird.samplers.settings import MOST_RECORDS

T = TypeVar("T")


class _Question(NamedTuple):
    measures: list[Measure]
    by: list[Path]
    where: list[tuple[Path, Condition]]
    top: int


class _Result(NamedTuple):
    sample: LoadedSample
    answer: Answer
    warnings: list[str]


def main(arguments: Namespace) -> int:
    gc.disable()  # records are in no cycles, and the process is short
    question = _Question(
        _parse_all(parse_measure, arguments.measures or ["count"], "the measure"),
        _parse_all(parse_path, arguments.by, "--by"),
        [_parse(parse_condition, text, "--where") for text in arguments.where],
        arguments.top,
    )
    _check_flags(arguments)
    if arguments.within is None:
        sample, answer, warnings = _ask(arguments, question, load(arguments, arguments.source))
    else:
        sample, answer, warnings = _ask_until_within(arguments, question)
    warnings += answer_report.cures(answer, question.by, sample, is_topic(arguments))
    if arguments.json:
        print_json(answer_report.as_json(sample, answer, question.by, warnings))
    else:
        print_lines(answer_report.as_text(sample, answer, question.by, warnings))
    return 0


def _parse(parse: Callable[[str], T], text: str, subject: str) -> T:
    try:
        return parse(text)
    except ValueError as error:
        raise UsageError(printable(f'{subject} "{text}": {error}')) from None


def _parse_all(parse: Callable[[str], T], texts: Sequence[str], subject: str) -> list[T]:
    """One that is repeated counts once."""
    return list(dict.fromkeys(_parse(parse, text, subject) for text in texts))


def _parse_within(text: str) -> float:
    number = text.strip().removesuffix("%")
    try:
        share = float(number) / (100 if "%" in text else 1)
    except ValueError:
        share = math.nan
    if "%" not in text and 1 <= share < math.inf:
        raise ValueError(f'a bare number is a share below 1; did you mean "{number}%"?')
    if not 0 < share < math.inf:
        raise ValueError("expected a percentage above 0, such as 2%")
    return share


def _check_flags(arguments: Namespace) -> None:
    if arguments.top < 1:
        raise UsageError("--top must be at least 1")
    if arguments.within is not None and not is_topic(arguments):
        raise UsageError(
            "--within grows a sample by fetching more of its topic, and a stored sample cannot grow. "
            "Leave out --within to see the margins that it has, or name the topic and -b HOST:PORT"
        )
    if arguments.within is None and "--max" in arguments.topic_flags:
        raise UsageError("--max limits how far --within grows the sample; to set a sample's size, use -n")
    if not 1 <= arguments.max <= MOST_RECORDS:
        raise UsageError(f"--max must be from 1 to {MOST_RECORDS:,}")


def _ask(arguments: Namespace, question: _Question, sample: LoadedSample) -> _Result:
    """On a topic, the sampler has applied `--where` already, so that all of its records meet the conditions."""
    if sample.manifest and sample.manifest["type"] == "distinct":
        why = "is from a distinct sampler, which keeps no records"
        raise UsageError(printable(f"{sample.name} {why}; `reservoird inspect` shows its count of distinct values"))
    where = [] if is_topic(arguments) else question.where
    columns = LineColumns(sample.manifest, sample.lines)
    findings = check_paths(sample.manifest, columns, uses_in(question.measures, question.by, where))
    if errors := [printable(finding.text) for finding in findings if finding.is_error]:
        raise UsageError("\n".join(errors))
    answer = answer_from(sample.manifest, columns, question.measures, question.by, where, question.top)
    return _Result(sample, answer, [*answer.warnings, *(finding.text for finding in findings)])


def _ask_until_within(arguments: Namespace, question: _Question) -> _Result:
    from reservoird.cli.support.topic_sampling import TopicSampling  # a stored sample needs no Kafka client

    within = _parse(_parse_within, arguments.within, "--within")
    sampling = TopicSampling(arguments, arguments.source, largest=arguments.max)
    latest: list[_Result] = []

    def ask(size: int) -> tuple[Answer, Sequence[Line]]:
        latest.clear()  # so that two large samples are not held at once
        latest.append(_ask(arguments, question, of_snapshot(sampling.take(size), arguments.manifest)))
        return latest[0].answer, latest[0].sample.lines

    too_wide = grow(ask, arguments.size, within, arguments.max).too_wide
    result = latest[0]
    if too_wide:
        result.warnings.append(answer_report.not_within(too_wide, question.by, within, result.sample, arguments.max))
    return result
