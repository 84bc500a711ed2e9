"""A count by group from `reservoird estimate`, beside `reservoird sample` and an exact count by a tuned consumer."""

import json
import sys

from tests.benchmarks import baselines
from tests.benchmarks.baselines import SIZE
from tests.benchmarks.measure import measure
from tests.benchmarks.report import Report
from tests.support.cli import COMMAND

SAMPLE = f"`sample -n {SIZE}`"
ESTIMATE = "`estimate count --by value.channel`"
WITHIN = "the same, `--top 5 --within 10%`"
EXACT = "exact count, tuned consumer loop"


def run(bench):
    topic, answers = bench.edits(), {}

    def printing_json(name, *command):
        def case():
            output = bench.folder / "answer.json"
            measurement = measure(["sh", "-c", 'exec "$@" > "$0"', output, *command])
            answers[name] = json.loads(output.read_text())
            return measurement

        return case

    question = ("estimate", topic.name, "-b", bench.kafka.bootstrap, "--by", "value.channel", "--seed", 1, "--json")
    quick = {
        SAMPLE: bench.sample(topic, SIZE),
        ESTIMATE: printing_json(ESTIMATE, *COMMAND, *question),
        WITHIN: printing_json(WITHIN, *COMMAND, *question, "--top", 5, "--within", "10%"),
    }
    loop = (sys.executable, baselines.__file__, "count-by-channel", bench.kafka.bootstrap, topic.name, topic.records)
    bench.warm_up(topic)
    results = bench.compare(quick, runs=3 * bench.runs) | bench.compare({EXACT: printing_json(EXACT, *loop)})

    report, truth = Report(), answers[EXACT]
    assert sum(truth.values()) == topic.records and answers[ESTIMATE]["size"] == SIZE
    for name, measurement in results.items():
        if name in (ESTIMATE, WITHIN):
            rows = answers[name]["rows"]
            held = sum(row["low"] <= truth[row["group"]] <= row["high"] for row in rows)
            assert held > len(rows) / 2, f"{name} is far from the exact count: {rows}"
            name += f" ({answers[name]['size']:,} sampled; {held} of {len(rows)} margins hold the exact count)"
        report.add(name, topic.records, measurement)
    report.at_most(f"time of a count by group against {SAMPLE}", results[ESTIMATE].seconds / results[SAMPLE].seconds, 2)
    return report
