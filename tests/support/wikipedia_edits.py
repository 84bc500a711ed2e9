"""Seeded JSON records in the shape of Wikipedia edits: about 226 bytes each, in 51 very uneven channels."""

import itertools

import numpy as np

START = np.datetime64("2015-09-12T00:00:00.000")
CHANNELS = [
    f"#{first}{second}.wikipedia" for first, second in itertools.islice(itertools.product("defhiknps", "aeinrt"), 51)
]
_NAMESPACES = ["Main", "User", "Talk", "User talk", "Wikipedia", "Category", "Template", "File"]
_COUNTRIES = ["null", *(f'"{code}"' for code in ("US", "GB", "IT", "FR", "JP", "DE", "IN", "BR", "AU", "NO"))]
_SHAPE = (
    '{"time": "%sZ", "channel": "%s", "namespace": "%s", "page": "page-%d", "user": "user-%d", "isRobot": %s, '
    '"isNew": %s, "countryIsoCode": %s, "delta": %d, "added": %d, "deleted": %d}'
)
_CHUNK = 4096


def edits(count, seed=0, step_ms=2200):
    """`count` values, whose `time` starts at START and rises by `step_ms`. A shorter run is a prefix of a longer one.

    `added` has a heavy tail and is zero a quarter of the time, `delta` may be negative, `countryIsoCode` is mostly
    null, and a few users make many of the edits.
    """
    random = np.random.default_rng(seed)
    chunks = (_chunk(random, first, step_ms) for first in range(0, count, _CHUNK))
    return itertools.islice(itertools.chain.from_iterable(chunks), count)


def _chunk(random, first, step_ms):
    def skewed(values, exponent):
        odds = np.arange(1, len(values) + 1) ** -float(exponent)
        return random.choice(np.array(values, dtype=object), _CHUNK, p=odds / odds.sum())

    def flag(share):
        return np.where(random.random(_CHUNK) < share, "true", "false")

    times = START + (first + np.arange(_CHUNK)) * np.timedelta64(step_ms, "ms")
    sign = random.choice([1, -1, 0], _CHUNK, p=[0.76, 0.17, 0.07])
    delta = sign * np.ceil(random.lognormal(3.7, 2, _CHUNK)).astype(int)
    columns = (
        np.datetime_as_string(times),
        skewed(CHANNELS, 1.2),
        skewed(_NAMESPACES, 2.5),
        random.integers(200_000, size=_CHUNK),
        (100_000 ** random.random(_CHUNK)).astype(int),
        flag(0.39),
        flag(0.06),
        skewed(_COUNTRIES, 3.7),
        delta,
        np.maximum(delta, 0),
        np.maximum(-delta, 0),
    )
    return [(_SHAPE % row).encode() for row in zip(*(column.tolist() for column in columns), strict=True)]
