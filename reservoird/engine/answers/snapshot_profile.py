"""A sample's profile, with the sentences that say what it covers. `inspect` and the status page both call this."""

from collections.abc import Iterable

from reservoird.analysis.field_profile import Pace, profile
from reservoird.analysis.profile_model import Profile
from reservoird.engine.answers import scope
from reservoird.engine.answers.line_columns import Line, Manifest


def snapshot_profile(
    manifest: Manifest | None, lines: Iterable[Line], thinned: float = 1.0, pace: Pace = iter
) -> Profile:
    """The arguments are those of `profile`."""
    found = profile(manifest, lines, thinned, pace)
    found.covers = list(scope.covers(manifest, (), ()))  # the lines' times are in `found.time`
    found.warnings = [*scope.warnings(manifest), *found.warnings]
    return found
