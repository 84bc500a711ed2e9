"""One function a picture. Each takes a blank figure."""

import numpy as np

from reservoird.common.units import Period
from reservoird.records.paths import Path
from reservoird.samplers import TYPES
from tests.plots import theory, trial

SEEDS = 6000
LENGTHS = (3, 9, 28)  # uneven, since a wrong merge favours small partitions
RECORDS = sum(LENGTHS)
WEIGHTS = np.random.default_rng(1).permutation(np.geomspace(1, 200, RECORDS))
FIELD = Path("value", ("x",))
MEASURED, THEORY, OTHER = "#0072b2", "#444444", "#d55e00"


def _compare(axes, title, x_label, x, measured, expected, steps=False):
    order = np.argsort(x, kind="stable")
    x, measured, expected = x[order], measured[order], np.clip(expected[order], 0, 1)
    error = 3 * np.sqrt(expected * (1 - expected) / SEEDS)
    axes.fill_between(x, expected - error, expected + error, color="#e0e0e0", step="mid" if steps else None)
    axes.plot(x, expected, color=THEORY, lw=1, drawstyle="steps-mid" if steps else "default", label="theory")
    axes.plot(x, measured, ".", color=MEASURED, label="measured")
    top = 1.6 * expected.max() if np.ptp(expected) == 0 else 1.1 * (expected + error).max()
    axes.set(title=title, xlabel=x_label, ylabel="chance of being kept", ylim=(-0.03 * top, top))


def _by_place(axes, title, settings, expected, **columns):
    measured = trial.odds(settings, SEEDS, LENGTHS, **columns)
    _compare(axes, title, "record", np.arange(RECORDS), measured, np.broadcast_to(expected, RECORDS), steps=True)
    for edge in np.cumsum(LENGTHS[:-1]):
        axes.axvline(edge - 0.5, color=THEORY, lw=0.6, ls=":")


def _legend(figure, axes):
    figure.legend(*axes.get_legend_handles_labels(), loc="outside right center", frameon=False)


def uniform(figure):
    figure.set_figheight(4)
    panels = figure.subplots(2, 2).ravel()
    for axes, algorithm in zip(panels, ("rank", "r", "z"), strict=False):
        _by_place(axes, f"algorithm: {algorithm}, size 8", TYPES["uniform"](size=8, algorithm=algorithm), 8 / RECORDS)
    _by_place(panels[3], "replace: true, size 8", TYPES["uniform"](size=8, replace=True), 1 - (1 - 1 / RECORDS) ** 8)
    _legend(figure, panels[0])


def _by_weight(figure, kind, expected):
    axes = figure.subplots()
    measured = trial.odds(TYPES[kind](size=12, weight=FIELD), SEEDS, LENGTHS, weights=WEIGHTS)
    _compare(axes, f"{kind}, size 12", "weight", WEIGHTS, measured, expected(WEIGHTS, 12))
    _legend(figure, axes)


def weighted(figure):
    _by_weight(figure, "weighted", theory.successive_draws)


def proportional(figure):
    _by_weight(figure, "proportional", theory.capped_shares)


def time_decay(figure):
    axes, ages = figure.subplots(), np.random.default_rng(1).permutation(RECORDS)
    settings = TYPES["time_decay"](size=8, half_life=Period.parse("5m"))
    measured = trial.odds(settings, SEEDS, LENGTHS, times=-60_000 * ages)
    expected = theory.successive_draws(2 ** (-ages / 5), 8)
    _compare(axes, "time_decay, size 8, half_life 5m", "age in minutes", ages, measured, expected)
    _legend(figure, axes)


def recency_biased(figure):
    axes, lengths = figure.subplots(), (100, 300)
    ages = np.concatenate([np.arange(length)[::-1] for length in lengths])
    measured, young = trial.odds(TYPES["recency_biased"](size=8, decay=0.1), SEEDS, lengths), ages < 40
    expected = 0.1 * 8 * 0.9**ages / len(lengths)
    title = "recency_biased, size 8, decay 0.1, partitions of 100 and 300"
    _compare(axes, title, "later records in its partition", ages[young], measured[young], expected[young])
    _legend(figure, axes)


def fraction(figure):
    left, right = figure.subplots(1, 2)
    _by_place(left, "rate 0.25", TYPES["fraction"](rate=0.25), 0.25)
    keys = np.arange(RECORDS) // 2
    _by_place(right, "rate 0.25, by a field in pairs", TYPES["fraction"](rate=0.25, field=FIELD), 0.25, keys=keys)
    _legend(figure, left)


def every_nth(figure):
    axes = figure.subplots()
    multiples = np.concatenate([np.arange(length) % 4 == 0 for length in LENGTHS])
    _by_place(axes, "every_nth, n 4, size 6", TYPES["every_nth"](n=4, size=6), multiples * 6 / multiples.sum())
    _legend(figure, axes)


def by_key(figure):
    axes, counts = figure.subplots(), np.arange(1, 17)
    keys = np.random.default_rng(1).permutation(np.repeat(np.arange(len(counts)), counts))
    kept = np.zeros(len(counts))
    for seed in range(SEEDS):
        kept[keys[trial.run(TYPES["by_key"](size=4), seed, (10, 30, 96), keys=keys)[1]]] += 1
    _compare(axes, "by_key, 4 of 16 keys", "records of the key", counts, kept / SEEDS, np.full(len(counts), 4 / 16))
    _legend(figure, axes)


def duplicates(figure):
    axes, lengths = figure.subplots(), (300, 700)
    keys = np.random.default_rng(1).permutation(np.concatenate((np.arange(800), np.arange(200))))
    of_records, of_keys = [], []
    for seed in range(400):
        sampled = keys[trial.run(TYPES["uniform"](size=100), seed, lengths)[1]]
        of_records.append((np.bincount(sampled)[sampled] > 1).mean())
        of_keys.append(
            trial.run(TYPES["by_key"](size=100), seed, lengths, keys=keys)[0].estimates["duplicate_fraction"]
        )
    bins = np.arange(-0.01, 0.7, 0.02)
    axes.hist(of_records, bins, color=OTHER, label=f"100 records:\nmean {np.mean(of_records):.2f}")
    axes.hist(of_keys, bins, color=MEASURED, label=f"100 keys:\nmean {np.mean(of_keys):.2f}")
    axes.axvline((np.bincount(keys)[keys] > 1).mean(), color=THEORY, lw=1, label="the truth")
    axes.set(title="600 keys once and 200 keys twice", xlabel="estimated share of duplicates", ylabel="seeds, of 400")
    _legend(figure, axes)


def distinct(figure):
    axes, counts = figure.subplots(), np.array([100, 250, 500, 1000, 1500, 2000])
    settings, errors = TYPES["distinct"](field=FIELD, capacity=1000), []
    for count in counts:
        keys = np.tile(np.arange(count), 2)
        found = [trial.run(settings, seed, (count, count), keys=keys)[0].estimates["distinct"] for seed in range(300)]
        errors.append(np.sqrt(np.mean((np.array(found) / count - 1) ** 2)))
    x = np.arange(counts[0], counts[-1] + 1)
    axes.plot(x, 100 * theory.bloom_error(x, bits=8000, probes=3), color=THEORY, lw=1, label="theory")
    axes.plot(counts, 100 * np.array(errors), "o", color=MEASURED, label="measured")
    axes.set(
        title="distinct, capacity 1,000, 300 seeds", xlabel="distinct values", ylabel="RMS error, %", ylim=(0, 1.3)
    )
    _legend(figure, axes)


CHARTS = (
    uniform,
    weighted,
    proportional,
    time_decay,
    recency_biased,
    fraction,
    every_nth,
    by_key,
    duplicates,
    distinct,
)
