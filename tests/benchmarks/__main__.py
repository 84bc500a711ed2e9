"""Measure reservoird beside its baselines. Prints Markdown, and exits 1 if a target is missed."""

import argparse
import compileall
import importlib
import os
import pkgutil
import platform
import sys
import tempfile
from pathlib import Path

import reservoird
from tests.benchmarks import sections
from tests.benchmarks.bench import Bench
from tests.support.cluster import FULL_SPEED, any_broker
from tests.support.kafka import Kafka


def main():
    known = [module.name for module in pkgutil.iter_modules(sections.__path__)]
    parser = argparse.ArgumentParser(prog="python -m tests.benchmarks", description=__doc__)
    parser.add_argument("sections", nargs="*", metavar="section", help=f"{', '.join(known)} (default: all)")
    parser.add_argument("--records", type=int, default=10_000_000, help="in the main topic (default: %(default)s)")
    parser.add_argument("--runs", type=int, default=3, help="to take the median of (default: %(default)s)")
    parser.add_argument("--slow-baselines", action="store_true", help="add the slow baselines that no target needs")
    options = parser.parse_args()
    if unknown := set(options.sections) - set(known):
        parser.error(f"no section {', '.join(sorted(unknown))}; choose from {', '.join(known)}")

    # pip compiles what it installs, and the baselines' libraries have that. An editable checkout may not.
    compileall.compile_dir(Path(reservoird.__file__).parent, quiet=1)
    missed = []
    with any_broker(java_options=FULL_SPEED) as bootstrap, tempfile.TemporaryDirectory() as folder:
        bench = Bench(Kafka(bootstrap), Path(folder), options.records, options.runs, options.slow_baselines)
        print(f"{platform.system()} {platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}")
        for name in options.sections or known:
            report = importlib.import_module(f"{sections.__name__}.{name}").run(bench)
            print(f"\n## {name}\n\n{report.markdown()}", flush=True)
            missed += [target.name for target in report.targets if not target.met]
    if missed:
        sys.exit(f"missed: {'; '.join(missed)}")


if __name__ == "__main__":
    main()
