"""Generated topics whose true answers are known."""

from dataclasses import dataclass

import numpy as np

RECORDS = 30_000

TAME = {
    "flat": lambda random, n: random.uniform(0, 100, n),
    "normal": lambda random, n: random.normal(1e6, 15, n),
    "signed": lambda random, n: random.normal(1, 10, n),
    "exponential": lambda random, n: random.exponential(50, n),
    "lognormal 0.6": lambda random, n: random.lognormal(3, 0.6, n),
    "small integers": lambda random, n: random.poisson(1.5, n).astype(float),
}
HEAVY = {
    "Pareto 1.2": lambda random, n: random.pareto(1.2, n) + 1,
    "Pareto 1.6": lambda random, n: random.pareto(1.6, n) + 1,
    "Pareto 2.5": lambda random, n: random.pareto(2.5, n) + 1,
    "lognormal 1.3": lambda random, n: random.lognormal(3, 1.3, n),
    "lognormal 2": lambda random, n: random.lognormal(3, 2, n),
    "rare giants": lambda random, n: (random.random(n) < 0.004) * random.lognormal(10, 1, n),
    "signed Pareto": lambda random, n: random.pareto(1.4, n) * random.choice([-1, 1], n, p=[0.3, 0.7]),
}


@dataclass
class Topic:
    """Columns with one entry a record. The first third of the records are in partition 0, and the rest in 1."""

    values: dict[str, np.ndarray]
    conditions: dict[str, np.ndarray]
    amounts: np.ndarray  # what the weighted samplers follow
    users: np.ndarray  # what the samplers of keys choose
    regions: np.ndarray  # what `per` splits by
    groups: np.ndarray  # what questions split by, numbered from 0
    asked_groups: tuple[int, ...]


def _choice(random, shares, count):
    return random.choice(len(shares), count, p=np.divide(shares, np.sum(shares)))


def tame(seed=0, count=RECORDS):
    random = np.random.default_rng(seed)
    users = np.repeat(np.arange(count), random.integers(1, 8, count))[:count]
    users = random.permutation(users)
    return Topic(
        values={name: draw(random, count) for name, draw in TAME.items()},
        conditions={
            "half": random.random(count) < 0.5,
            "tenth": random.random(count) < 0.15,
            "most": random.random(count) < 0.85,
            "by user": (random.random(count) < 0.3)[users],
        },
        amounts=random.uniform(20, 100, count),
        users=users,
        regions=_choice(random, [5, 3, 2, 2], count),
        groups=_choice(random, [5, 3, 2], count),
        asked_groups=(0, 1, 2),
    )


def heavy(seed=0, count=RECORDS):
    """With heavy tails, rare groups and busy keys."""
    random = np.random.default_rng(seed)
    users = _choice(random, np.arange(1, count // 3) ** -1.0, count)
    values = {name: draw(random, count) for name, draw in HEAVY.items()}
    return Topic(
        values=values,
        conditions={
            "rare": random.random(count) < 0.003,
            "tenth": random.random(count) < 0.1,
            "by user": (random.random(count) < 0.3)[users],
            "small amount": values["lognormal 2"] < 3,
        },
        amounts=values["lognormal 2"],
        users=users,
        regions=_choice(random, [80, 15, 4, 1], count),
        groups=_choice(random, np.arange(1, 201) ** -1.2, count),
        asked_groups=(0, 1, 3, 6, 12, 60),
    )


def one_busy_key(share, seed=0, count=RECORDS):
    """A tame topic in which one user has this share of the records. All are in group 2, and have large values."""
    topic = tame(seed, count)
    busy = np.random.default_rng([seed, 1]).random(count) < share
    topic.users[busy], topic.groups[busy], topic.conditions["by user"][busy] = count, 2, True
    topic.values["exponential"][busy] += 100
    return topic
