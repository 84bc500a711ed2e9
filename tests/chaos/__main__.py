"""Disturbs three replicas on three brokers, and compares what they published with a calm single run."""

import argparse
import random
import shutil
import signal
import sys
import tempfile
from functools import partial
from pathlib import Path

from tests.chaos import campaign
from tests.chaos.evidence import save_broker_logs
from tests.chaos.schedule import KINDS, schedule
from tests.support.replicas import PROTOCOLS

_MOST_SHOWN = 30
tell = partial(print, flush=True)


def _arguments():
    parser = argparse.ArgumentParser(prog="python -m tests.chaos", description=__doc__)
    parser.add_argument("--seed", type=int, default=random.randrange(10**6), help="of the schedule (default: drawn)")
    parser.add_argument("--faults", type=int, default=200, help="in all, shared among the protocols (default: 200)")
    parser.add_argument("--protocol", choices=PROTOCOLS, help="only this one; `consumer` is KIP-848 (default: both)")
    parser.add_argument("--gap", type=float, default=3.5, help="mean seconds between faults (default: 3.5)")
    parser.add_argument("--keep", action="store_true", help="keep logs and samples after a pass too")
    arguments = parser.parse_args()
    arguments.protocols = [arguments.protocol] if arguments.protocol else sorted(PROTOCOLS, reverse=True)
    if arguments.faults < (least := len(KINDS) * len(arguments.protocols)):
        parser.error(f"--faults must be {least} or more, for one of each kind under each protocol")
    if not arguments.gap >= 0:
        parser.error("--gap must not be negative")
    return arguments


def _report(protocol, outcome):
    tell(f"\n{protocol}: {outcome.faults.total()} faults in {outcome.seconds:.0f} s")
    for title, counts in (("faults", outcome.faults), ("effects", outcome.effects), ("compared", outcome.compared)):
        tell(f"  {title}: {', '.join(f'{count:,} {name}' for name, count in sorted(counts.items()))}")
    tell(f"  problems: {len(outcome.problems)}", *outcome.problems[:_MOST_SHOWN], "", sep="\n    ")


def main():
    arguments, folder = _arguments(), Path(tempfile.mkdtemp(prefix="reservoird-chaos-"))
    tell(f"seed {arguments.seed}; logs and samples are in {folder}")
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that the brokers and replicas end with us
    passed = True
    with campaign.three_brokers() as cluster:
        for number, protocol in enumerate(arguments.protocols):
            seed, count = f"{arguments.seed}/{protocol}", len(range(number, arguments.faults, len(arguments.protocols)))
            faults = schedule(seed, count, arguments.gap)
            try:
                outcome = campaign.run(cluster, folder / protocol, protocol, seed, faults, tell)
            finally:
                save_broker_logs(cluster, folder / protocol)
            _report(protocol, outcome)
            passed &= not outcome.problems
    if passed and not arguments.keep:
        shutil.rmtree(folder)
    tell(f"passed, with seed {arguments.seed}" if passed else f"FAILED, with seed {arguments.seed}; see {folder}")
    return 0 if passed else 1


if __name__ == "__main__":
    sys.exit(main())
