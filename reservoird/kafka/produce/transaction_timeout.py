"""Chooses each transaction's timeout: the usual one, or a longer one for a large write that the brokers take slowly.

A long timeout is no default, because readers wait that long for the transaction of a process that has died.
"""

import math
from collections.abc import Callable

from reservoird.common.errors import TooSlow
from reservoird.kafka.produce.progress import WriteProgress

_LONGEST = 900.0  # the default of the brokers' transaction.max.timeout.ms
_MARGIN = 4  # a quota allows a burst, so the first seconds flatter the rate by up to three times
_JUDGE_AFTER, _USABLE = 0.25, 0.9  # shares of the timeout


class OutOfTime(Exception):
    """The write is moving, but will not end within its transaction's timeout."""


class TransactionTimeout:
    """Remembers, for one TransactionalProducer, the last slow write's rate and the longest timeout that is allowed.

    All times are seconds.
    """

    def __init__(self, usual: float) -> None:
        self.usual = usual
        self._longest = max(usual, _LONGEST)
        self._rate: float | None = None  # bytes a second; None while writes are quick

    def choose(self, size: Callable[[], int]) -> float:
        expected = size() / self._rate if self._rate else 0
        return self.usual if 2 * expected <= self.usual else self._with_margin(expected)

    def _with_margin(self, expected: float) -> float:
        return min(self._longest, math.ceil(_MARGIN * expected))

    def check(self, progress: WriteProgress, timeout: float) -> None:
        """Raises OutOfTime as soon as that is clear, so that little is sent in vain."""
        is_judged = progress.spent > _JUDGE_AFTER * timeout and progress.is_moving
        if is_judged and progress.expected_seconds > _USABLE * timeout:
            raise OutOfTime

    def lengthen(self, timeout: float, expected: float, why_slow: str) -> float:
        """The timeout to try after `timeout` proved too short. Raises TooSlow if none that is allowed will do."""
        if timeout < self._longest and expected <= _USABLE * self._longest:
            return self._with_margin(max(expected, timeout / 2))
        longest, self._longest, self._rate = self._longest, max(self.usual, _LONGEST), None  # an operator may help
        limit = "transaction.max.timeout.ms on the brokers"
        if longest == self._longest:
            limit += " and transaction.timeout.ms in the config"
        raise TooSlow(
            f"{why_slow}. It needs about {expected:,.0f} s, and a transaction may last only "
            f"{longest:,.0f} s. Raise the quota or the bandwidth, make the samples smaller, or raise {limit}"
        )

    def find_longest(self, refused: float, is_allowed: Callable[[float], bool]) -> float:
        """Finds the brokers' transaction.max.timeout.ms by bisection, since reading it needs an ACL on the cluster."""
        allowed = self.usual
        while refused - allowed > 1:
            middle = math.ceil((allowed + refused) / 2 - 0.5)
            allowed, refused = (middle, refused) if is_allowed(middle) else (allowed, middle)
        self._longest = allowed
        return allowed

    def note_success(self, progress: WriteProgress, timeout: float) -> None:
        if progress.elapsed > _JUDGE_AFTER * self.usual:
            self._rate = progress.settled / progress.elapsed if progress.is_moving else None
        elif timeout > self.usual:
            self._rate = None
