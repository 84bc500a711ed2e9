"""Lays out a profile for the terminal."""

from collections.abc import Callable, Iterator

from reservoird.analysis.profile_model import Field, Figure, Numbers, Profile, Share
from reservoird.analysis.profile_text import (
    byte_size,
    margin,
    named_figures,
    number_writer,
    percent,
    rough_note,
    shown_partitions,
)
from reservoird.cli.support.tables import bar, safe, table

_INDENT = "  "
_WIDEST_LABEL = 60


def profile_lines(found: Profile) -> Iterator[str]:
    """Yields what the profile covers, then a paragraph each for the sizes, the partitions and every field."""
    yield from found.covers
    if found.time:
        yield f"Times: the sampled records are from {found.time.first_sampled} to {found.time.last_sampled}."
    yield from (f"Warning: {warning}" for warning in found.warnings)
    if found.records:
        yield found.basis
    if found.records and found.why_no_sizes:
        yield f"There are no sizes or shares of the bytes: {found.why_no_sizes}."
    if found.sizes:
        yield from ("", f"size: {_extremes(found.sizes, byte_size)}")
        yield from _figures(found.sizes, byte_size)
    if shown := shown_partitions(found):
        which = f"the largest {len(shown)} of " if len(shown) < len(found.partitions) else ""
        yield from ("", f"partitions: {which}{len(found.partitions):,}")
        yield from _shares(shown)
    for field in found.fields:
        yield ""
        yield from _field(field)
    if found.more_fields:
        yield from ("", f"Only the first {len(found.fields)} fields are shown.")
    if note := rough_note(found):
        yield from ("", note)


def _field(field: Field) -> Iterator[str]:
    remarks = ", ".join(filter(None, (margin(field.nulls), _mark(field.nulls))))
    nulls = percent(field.nulls.share) + (f" ({remarks})" if remarks else "")
    distinct = f"; {field.distinct:,} distinct in the sample" if field.distinct else ""
    heading = f"{field.path}: {' or '.join(field.types) or 'null'}; null {nulls}{distinct}"
    if field.numbers:
        write = number_writer(field.numbers)
        yield f"{heading}, from {write(field.numbers.smallest_sampled)} to {write(field.numbers.largest_sampled)}"
        yield from _figures(field.numbers, write)
    else:
        yield heading
    yield from _shares(field.histogram or field.values)


def _shares(shares: list[Share]) -> list[str]:
    rows = []
    for share in shares:
        row = [safe(share.label, _WIDEST_LABEL), percent(share.share), bar(share.share), margin(share), _mark(share)]
        if isinstance(of_bytes := share.bytes, Figure):
            row += [f"{percent(of_bytes.estimate)} of bytes", margin(of_bytes), _mark(of_bytes)]
        rows.append(row)
    return table(rows, "<><<<><<", _INDENT)


def _figures(numbers: Numbers, write: Callable[[float], str]) -> list[str]:
    rows = []
    for name, figure in named_figures(numbers):
        ends = dict.fromkeys(write(end) for end in (figure.low, figure.high) if end is not None)
        rows.append([name, write(figure.estimate), " to ".join(ends) if len(ends) > 1 else "", _mark(figure)])
    return table(rows, "<><<", _INDENT)


def _extremes(numbers: Numbers, write: Callable[[float], str]) -> str:
    return f"{write(numbers.smallest_sampled)} to {write(numbers.largest_sampled)} in the sample"


def _mark(figure: Share | Figure) -> str:
    return "rough" if figure.rough else ""
