"""The cases of the section `memory` in which the sample itself is large: 258 MB, in records of 900 kB."""

import json
import random
import secrets
import shutil
import time
from functools import partial

from tests.benchmarks.measure import measure
from tests.support.cli import COMMAND, run_until_end
from tests.support.kafka import Record

SIZE, RECORD_BYTES = 287, 900_000
SAMPLE_MB = SIZE * RECORD_BYTES / 1e6
RECORDS = 3 * SIZE - 1
UNIFORM = {"type": "uniform", "size": SIZE}
NEWEST = {"type": "time_decay", "size": SIZE, "half_life": "100ms"}  # every record enters, and displaces the oldest


def cases(bench):
    """Returns two sets of named cases: those whose sample settles, and those in which it keeps being replaced."""
    rng, layout, began = random.Random(0), {"batch_bytes": 1_000_000}, int(time.time() - RECORDS) * 1000
    topic = bench.load("900kb", RECORDS, (rng.randbytes(RECORD_BYTES) for _ in range(RECORDS)), **layout)
    text = bench.load(
        "900kb-text", RECORDS, (b"x" * RECORD_BYTES for _ in range(RECORDS)), **layout, compression="zstd"
    )
    stamped = (Record(rng.randbytes(RECORD_BYTES), timestamp=began + 1000 * number) for number in range(RECORDS))
    ordered = bench.load("900kb-ordered", RECORDS, stamped, **layout, partitions=1)
    settled, churning = {}, {}
    for read in ("scan", "seek"):
        settled[f"`sample`, {read}"] = bench.sample(topic, SIZE, "--read", read)
    for mode in ("SQLite", "a replica"):
        case = partial(_run, bench, mode)
        settled |= {
            f"{mode}, scan": partial(case, topic),
            f"{mode}, seek": partial(case, topic, read="seek"),
            f"{mode}, Parquet": partial(case, topic, output="parquet"),
            f"{mode}, a Kafka output": partial(case, topic, output="kafka"),
            f"{mode}, a restart": partial(case, topic, restart=True),
            f"{mode}, a restart, records that compress well": partial(case, text, restart=True),
        }
        churning[f"{mode}, churn"] = partial(case, ordered, NEWEST, every="1s")
    return settled, churning


def _run(bench, mode, topic, sampler=UNIFORM, *, read="scan", output="jsonl", restart=False, every=None):
    group = bench.kafka.name(secrets.token_hex(3))
    outputs = {"files": {"type": "file", "format": "parquet" if output == "parquet" else "jsonl"}}
    if output == "kafka":
        outputs["kafka"] = {"type": "kafka", "topic": f"{group}-out", "manifest_topic": f"{group}-manifests"}
    config = bench.config(
        topic,
        {"large": sampler},
        {"read": read} | ({"snapshot": {"every": every}} if every else {}),
        kafka={**bench.kafka.properties, "group.id": group},
        state={"checkpoint_every": every or "10s"} | ({} if mode == "SQLite" else {"topic": f"{group}-state"}),
        outputs=outputs,
    )
    try:
        if restart:
            run_until_end(config)
            shutil.rmtree(config.parent / "samples")  # so that it publishes what it restores
        measurement = measure([*COMMAND, "run", "-c", config, "--until-end"])
        manifest = json.loads((config.parent / "samples" / topic.name / "large/latest/manifest.json").read_text())
        assert (manifest["size"], manifest["seen"]) == (SIZE, RECORDS)
        return measurement
    finally:
        shutil.rmtree(config.parent)
        bench.kafka.delete_own_topics()
