"""Every command in docs/questions.md runs as it is written, and its answer is near the truth."""

import json
import random
import re
import shlex
import statistics

import yaml

from tests.support import ROOT
from tests.support.cli import run_cli
from tests.support.engine import HOUR
from tests.support.kafka import Record
from tests.support.workspace import entry

PAGE = (ROOT / "docs/questions.md").read_text("utf-8")
DEPLOY = 1_769_868_000_000  # 2026-01-31 14:00 UTC
RECORDS = 20_000


def orders():
    """Two hours of orders. The deploy between them adds a field, slows requests down, and fails more of them."""
    rng = random.Random(1)
    for n in range(RECORDS):
        at = DEPLOY - HOUR + n * 2 * HOUR // RECORDS
        is_new, producer = at >= DEPLOY, rng.choices(["web", "app", "import"], [60, 32, 8])[0]
        value = {
            "id": n,
            "producer": producer,
            "country": rng.choices(["US", "DE", "FR", "IS"], [550, 300, 148, 2])[0],
            "amount": round(rng.lognormvariate(3, 1.8) + 1, 2),
            "status": 500 if rng.random() < (0.12 if is_new else 0.03) else 200,
            "millis": round(rng.lognormvariate(4, 0.5) * (1.5 if is_new else 1)),
            "note": "x" * (2000 if producer == "import" else 20),
        }
        yield at, value | ({"currency": "EUR"} if is_new else {})


def fill(kafka, workspace):
    """Returns the topic's name, once the page's samplers have run on it."""
    topic = kafka.create_topic(partitions=3, config={"retention.ms": "-1"})
    kafka.produce(topic, (Record(json.dumps(value).encode(), timestamp=at) for at, value in orders()))
    (samplers,) = re.findall(r"```yaml\n(.*?)```", PAGE, re.DOTALL)
    workspace.run(entry(topic, yaml.safe_load(samplers)["samplers"]), seed=1)
    return topic


def run(command, kafka, topic, folder, *more):
    words = shlex.split(command.replace("localhost:9092", kafka.bootstrap).replace("orders", topic))
    seed = ("--seed", 1) if "-b" in words else ()
    return run_cli(*words, *seed, *more, cwd=folder, expect=3 if "--exit-code" in words else 0).stdout


def truth(row, by, values):
    own = [value for value in values if not by or value[by] == row["group"]]
    return {
        "count": lambda: len(own),
        "sum(size)": lambda: sum(len(json.dumps(value)) for value in own),
        "sum(value.amount)": lambda: sum(value["amount"] for value in own),
        "share(value.status>=500)": lambda: statistics.mean(value["status"] >= 500 for value in own),
        "median(value.millis)": lambda: statistics.median_low(value["millis"] for value in own),
        "p95(value.millis)": lambda: statistics.quantiles((value["millis"] for value in own), n=20)[-1],
    }[row["measure"]]()


def test_the_commands_run_and_their_margins_are_near_the_truth(kafka, workspace):
    topic, values = fill(kafka, workspace), [value for _, value in orders()]
    commands = re.findall(r"^(?:\$ )?reservoird (.+)$", PAGE, re.MULTILINE)
    assert {command.split()[0] for command in commands} == {"inspect", "estimate", "compare", "sample"}
    for command in commands:
        name = command.split()[0]
        output = run(command, kafka, topic, workspace.folder, *(() if name == "sample" else ("--json",)))
        if name == "sample":
            assert {json.loads(line)["status"] for line in output.splitlines()} == {500}
        elif name == "inspect":
            assert "value.country" in [field["path"] for field in json.loads(output)["fields"]]
        elif name == "compare":
            paths = {change["path"] for change in json.loads(output)["changes"]}
            assert {"value.currency", "value.millis"} <= paths, command
        else:
            by = re.search(r"--by value\.(\w+)|$", command)[1]
            trusted = [row for row in json.loads(output)["rows"] if not row["rough"]]
            assert trusted or "sum(value.amount)" in command, command
            for row in trusted:
                width = row["high"] - row["low"] + 1e-6  # the topic's name is random, and so is the sample
                assert row["low"] - 2 * width <= truth(row, by, values) <= row["high"] + 2 * width, (command, row)
