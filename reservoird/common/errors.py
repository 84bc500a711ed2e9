"""The failures that reach the user as a message and an exit code, never as a traceback."""


class ReservoirdError(Exception):
    """A failure at run time."""

    exit_code = 1


class UsageError(ReservoirdError):
    """A wrong config or command line."""

    exit_code = 2


class StateError(ReservoirdError):
    """Stored state that must not be used or overwritten."""


class Unavailable(ReservoirdError):
    """Something outside the process did not answer or refused. The daemon tries again; one-off commands exit."""


class SchemaForbidden(Unavailable):
    """A schema registry answered 403 for an id. Some answer so for an id that does not exist."""


class TooSlow(Unavailable):
    """A write cannot end within the longest transaction allowed. Retries will fail too, until an operator acts."""


class Uncertain(Unavailable):
    """A commit may or may not have landed, so only the log can tell."""
