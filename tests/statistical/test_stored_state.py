"""State that is empty, partial, full, very old and corrupt."""

import msgspec
import numpy as np
import pytest

from reservoird.common.arrays import floats, ints, pack
from reservoird.common.errors import StateError
from reservoird.engine.stored import pane_item
from reservoird.samplers.base import Source
from tests.statistical.pipeline import Pipeline, messages
from tests.statistical.population import Population, Trial, reloaded, shown
from tests.statistical.variants import Variant


def test_empty_state_gives_an_empty_sample(variant):
    assert Trial(variant.settings(), Population.of(0)).sampler().dump(0) is None
    output = Pipeline({"sample": variant.settings()}, [0, 1]).output()
    assert output.records == []
    assert (output.manifest["seen"], output.manifest["undersized"]) == (0, False)
    assert not any(output.manifest["estimates"].values())


@pytest.mark.parametrize("count", [1, 3, 4, 5, 500])
def test_partial_and_full_state_survives_storage_and_stays_bounded(variant, count):
    settings = variant.settings()
    trial = Trial(settings, Population.generated(count))
    state, restored = trial.sampler(fed=trial.rows.values()).dump(0), trial.sampler()
    restored.load(0, reloaded(state))
    assert restored.dump(0) == state
    sample = trial.merge(trial.states(restored))
    assert shown(sample) == shown(trial.calm())
    assert sample.seen == count
    assert len(sample.offsets) <= settings.most_records()
    assert set(sample.offsets) <= set(trial.population.offsets)
    assert getattr(settings, "replace", False) or len(set(sample.offsets)) == len(sample.offsets)
    assert (np.isfinite(sample.weights) & (sample.weights > 0)).all()


def aged(state, more):
    """As if `more` records had come before all the others."""
    shifts = {
        "seen": lambda count: count + more,
        "eligible": lambda count: count + more,
        "due": lambda counts: pack(ints(counts) + more),
        "births": lambda counts: pack(floats(counts) + more),
    }
    changes = {name: shift(getattr(state, name)) for name, shift in shifts.items() if hasattr(state, name)}
    return msgspec.structs.replace(state, **changes)


@pytest.mark.parametrize("limit", [2**31, 2**53], ids=["2^31", "2^53"])
def test_size_holds_and_the_count_stays_exact_as_seen_passes(variant, limit):
    trial = Trial(variant.settings(), Population.of(201, 50))
    early, late = trial.rows[0].take(np.arange(100)), trial.rows[0].take(np.arange(100, 201))
    sampler = trial.sampler(fed=[trial.rows[1]])
    sampler.load(0, reloaded(aged(trial.sampler(fed=[early]).dump(0), limit - 150)))
    sampler.offer(late)
    states = {Source(partition): reloaded(sampler.dump(partition)) for partition in (0, 1)}
    sample = trial.merge(states)
    assert (states[Source(0)].seen, sample.seen) == (limit + 51, limit + 101)
    assert len(sample.offsets) == len(trial.calm().offsets)
    assert np.isfinite(sample.weights).all()


def corruptions(item):
    (state,) = msgspec.msgpack.decode(item).values()
    yield "empty", b""
    yield "cut short", item[:-1]
    yield "not a map", msgspec.msgpack.encode([1, 2])
    broken = {"no count": {name: value for name, value in state.items() if name != "seen"}}
    broken["negative count"] = state | {"seen": -1}
    for name, value in state.items():
        broken[f"{name} of another type"] = state | {name: "text"}
        if isinstance(value, bytes) and value:
            broken[f"{name} cut short"] = state | {name: value[:-1]}
        if isinstance(value, float):
            broken[f"{name} not a number"] = state | {name: float("nan")}
    for what, fields in broken.items():
        yield what, msgspec.msgpack.encode({b"": fields})


def test_corrupt_state_is_refused(variant):
    samplers = {"sample": variant.settings()}
    pipeline = Pipeline(samplers).feed(0, messages(Population.generated(100))[0])
    pipeline.commit()
    (items,) = pipeline.store.data.values()
    accepted = []
    for what, corrupt in corruptions(items[pane_item(0)]):
        items[pane_item(0)] = corrupt
        try:
            Pipeline(samplers, store=pipeline.store)
            accepted.append(what)
        except StateError as error:
            assert "damaged" in str(error)
    assert accepted == []


def test_a_bloom_filter_of_another_size_is_refused():
    small, large = (Trial(Variant("distinct", "plain").settings(capacity=n), Population.of(9)) for n in (100, 200))
    with pytest.raises(StateError, match="must have 200 bytes, and has 100"):
        large.merge(small.states(small.sampler(fed=small.rows.values())))
