"""A sampler of keys reports a busy key that it did not choose."""

import pytest
from msgspec import UNSET

from tests.margins import topics
from tests.margins.sampling import USER, Sampling, Setup

SAMPLERS = [{"type": "by_key", "size": 100, "field": USER}, {"type": "fraction", "rate": 0.05, "field": USER}]


def missed(sampler, share):
    manifest, lines, _ = Sampling(Setup(sampler), topics.one_busy_key(share, count=10_000)).take(seed=1)
    assert all(line["value"]["user"] != 10_000 for line in lines)
    return manifest["missed_key_records"]


@pytest.mark.parametrize("sampler", SAMPLERS, ids=str)
def test_a_missed_key_is_reported_with_its_records(sampler):
    assert missed(sampler, 0) == 0
    assert missed(sampler, 0.1) == pytest.approx(1000, rel=0.15)


def test_a_sampler_of_records_and_one_with_few_keys_do_not_say():
    assert missed({"type": "fraction", "rate": 0.05}, 0) is None
    assert missed(SAMPLERS[0] | {"size": 5}, 0) is None


@pytest.mark.parametrize("sampler", SAMPLERS, ids=str)
def test_state_without_a_tally_cannot_rule_a_busy_key_out(sampler, monkeypatch):
    sampler_type = Setup(sampler).settings.sampler()
    merge = sampler_type.merge

    def merge_with_old_state(settings, random, label, states):
        next(iter(states.values())).key_slots = UNSET
        return merge(settings, random, label, states)

    monkeypatch.setattr(sampler_type, "merge", merge_with_old_state)
    assert missed(sampler, 0) is None
