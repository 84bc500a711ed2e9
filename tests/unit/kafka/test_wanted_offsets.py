"""Consumers that divide a partition's offsets answer each exactly once."""

import random

import pytest

from reservoird.kafka.consume.wanted_offsets import Claim, WantedOffsets


@pytest.mark.parametrize("seed", range(20))
def test_every_offset_is_answered_once_by_a_consumer_that_read_it(seed):
    chance = random.Random(seed)
    offsets = sorted(chance.sample(range(5000), 400))
    wanted, claims, answered = WantedOffsets(list(offsets)), [], []
    while claims or wanted.unclaimed:
        if wanted.unclaimed and len(claims) < 5:
            claims.append(Claim(wanted, gap=10))
        claim = claims.pop(chance.randrange(len(claims)))
        if chance.random() < 0.2:
            wanted.put_back(claim.offsets)
            continue
        first = claim.position
        last = first + chance.choice([0, 5, 200])
        some = claim.answer_up_to(last)
        assert some == sorted(some) and all(first <= offset <= last for offset in some)
        answered += some
        if claim.offsets:
            claims.append(claim)
    assert sorted(answered) == offsets


def test_one_fetch_answers_all_the_holes_that_it_passes():
    wanted = WantedOffsets([10, 500, 900, 2000])
    assert Claim(wanted, gap=10).answer_up_to(1000) == [10, 500, 900]
    assert wanted.wanted == 2000
