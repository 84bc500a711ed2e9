"""The "did you mean" of error messages."""

from collections.abc import Iterable


def nearest(word: str, known: Iterable[str], cutoff: float = 0.6) -> str | None:
    from difflib import get_close_matches  # only failures pay for the import

    spellings = {name.lower(): name for name in known}
    close = get_close_matches(word[:250].lower(), spellings, n=1, cutoff=cutoff)
    return spellings[close[0]] if close else None


def did_you_mean(word: str, known: Iterable[str]) -> str:
    """Returns the end of an error message, which names the nearest known word, or else all of them."""
    known = list(known)
    close = nearest(word, known)
    return f'; did you mean "{close}"?' if close else f"; expected one of: {', '.join(known)}"
