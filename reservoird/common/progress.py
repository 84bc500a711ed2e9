"""A progress bar on stderr, if that is a terminal."""

import sys
import time

_WIDTH = 30


class Progress:
    """Draws the bar for `sample`, `demo` and `run --until-end`, about ten times a second at most."""

    def __init__(self) -> None:
        self._visible = sys.stderr.isatty()
        self._began = time.monotonic()
        self._drawn_at = 0.0

    def show(self, done: int, total: int, unit: str = "offsets") -> None:
        now = time.monotonic()
        if not self._visible or not total or (now - self._drawn_at < 0.1 and done < total):
            return
        self._drawn_at = now
        share = min(1.0, done / total)
        bar = ("#" * int(share * _WIDTH)).ljust(_WIDTH, "-")
        sys.stderr.write(f"\r\x1b[K[{bar}] {share:4.0%} of {total:,} {unit}, {now - self._began:.0f} s")
        sys.stderr.flush()

    def clear(self) -> None:
        if self._drawn_at:
            sys.stderr.write("\r\x1b[K")
            sys.stderr.flush()
