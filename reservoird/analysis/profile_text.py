"""Words and numbers that the terminal and the status page both use for a profile."""

from collections.abc import Callable, Iterator

from reservoird.analysis.estimate import reason
from reservoird.analysis.field_profile import MOST_PARTITIONS_SHOWN
from reservoird.analysis.profile_model import Figure, Numbers, Profile, Share, Sizes

_BYTE_UNITS = ("B", "kB", "MB", "GB", "TB", "PB")
_MOST_DIGITS = 15


def percent(share: float) -> str:
    share = round(share, 5)
    return f"{share:.0%}" if share in (0, 1) else f"{share:.1%}" if 0.001 <= share <= 0.999 else f"{share:.3%}"


def margin(share: Share | Figure) -> str:
    """Writes a share's margin. An exact share has none."""
    if share.low is None or share.high is None or share.low == share.high:
        return ""
    return f"{percent(share.low)} to {percent(share.high)}"


def byte_size(count: float) -> str:
    """Rounds to three digits: `87 B`, `1.25 MB`."""
    power = next((power for power in range(len(_BYTE_UNITS)) if count < 999.5 * 1000**power), len(_BYTE_UNITS) - 1)
    return f"{count / 1000**power:.3g} {_BYTE_UNITS[power]}"


def number_writer(numbers: Numbers) -> Callable[[float], str]:
    """Returns a function that rounds a field's numbers. If they lie close together, as times do, it keeps more."""
    largest = max(abs(numbers.smallest_sampled), abs(numbers.largest_sampled))
    span = numbers.largest_sampled - numbers.smallest_sampled
    digits = next((digits for digits in range(3, _MOST_DIGITS) if span * 10.0 ** (digits - 2) > largest), _MOST_DIGITS)
    return lambda number: f"{float(f'{number:.{digits}g}'):,.15g}"


def named_figures(numbers: Numbers) -> list[tuple[str, Figure]]:
    """Returns the figures that there are, in the order in which they are shown."""
    named = [("median", numbers.median), ("p99", numbers.p99)]
    if isinstance(numbers, Sizes):
        named = [("mean", numbers.mean), *named, ("total", numbers.total)]
    return [(name, figure) for name, figure in named if figure]


def shown_partitions(found: Profile) -> list[Share]:
    """Returns them all by number, or only the largest if there are many."""
    if len(found.partitions) <= MOST_PARTITIONS_SHOWN:
        return found.partitions
    return sorted(found.partitions, key=lambda share: -share.share)[:MOST_PARTITIONS_SHOWN]


def rough_note(found: Profile) -> str | None:
    """Says what the mark "rough" means, and why the profile's figures have it. None if none has."""
    reasons = dict.fromkeys(reason(each.why_rough) for each in _figures(found) if each.why_rough)
    if not reasons:
        return None
    return f'Where a figure is marked "rough", the truth may lie outside its margin: {"; or ".join(reasons)}.'


def _figures(found: Profile) -> Iterator[Share | Figure]:
    in_fields = (share for field in found.fields for share in (field.nulls, *field.values, *field.histogram))
    for share in (*shown_partitions(found), *in_fields):
        yield share
        if isinstance(share.bytes, Figure):
            yield share.bytes
    for numbers in filter(None, (found.sizes, *(field.numbers for field in found.fields))):
        yield from (figure for _, figure in named_figures(numbers))
