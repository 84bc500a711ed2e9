"""`python -m tests.margins`: prints how the margins hold for each sampler and measure. Exits with 1 on a miss."""

import argparse
import sys

from tests.margins import topics
from tests.margins.coverage import Outcomes
from tests.margins.sampling import SETUPS


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("samplers", nargs="*", metavar="SAMPLER", help=f"default: all of {list(SETUPS)}")
    parser.add_argument("--runs", type=int, default=400, help="samples for each sampler and topic (default: 400)")
    parser.add_argument("--seed", type=int, default=0, help="of the topics and the samples")
    arguments = parser.parse_args()
    if unknown := set(arguments.samplers) - SETUPS.keys():
        parser.error(f"unknown samplers: {sorted(unknown)}")
    seeds = range(arguments.seed * arguments.runs, (arguments.seed + 1) * arguments.runs)
    misses = 0
    print(f"{'data':6} {'sampler':25} {'measure':7} covered width rough wrong and unmarked")
    for generate in (topics.tame, topics.heavy):
        topic = generate(arguments.seed)
        for name in arguments.samplers or SETUPS:
            for kind, score in Outcomes(SETUPS[name], topic, seeds).scores(lambda question, _: question.kind).items():
                holds = score.wrong_unmarked <= 0.06
                if generate is topics.tame:
                    holds = score.covered >= 0.94 and score.width <= 1.25 and score.rough <= 0.05
                misses += not holds
                figures = f"{score.covered:7.1%} {score.width:5.2f} {score.rough:5.0%} {score.wrong_unmarked:6.1%}"
                print(f"{generate.__name__:6} {name:25} {kind:7} {figures}{'' if holds else '  MISSED'}", flush=True)
    return 1 if misses else 0


if __name__ == "__main__":
    sys.exit(main())
