"""The table that ends the demo: estimates from its samples, with their margins, beside the true values."""

import json
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from reservoird.analysis import estimator
from reservoird.analysis.estimate import Estimate, reason
from reservoird.analysis.sample_design import SampleDesign
from reservoird.cli.support.tables import round_number, table
from reservoird.decoding.question_syntax import parse_condition, parse_measure
from reservoird.engine.answers.answer import Row, answer


class _Sample:
    def __init__(self, folder: Path) -> None:
        self.manifest = json.loads((folder / "latest" / "manifest.json").read_bytes())
        self.lines = list(map(json.loads, (folder / "latest" / "records.jsonl").read_bytes().splitlines()))

    def ask(self, measure: str, *where: str) -> Row:
        conditions = list(map(parse_condition, where))
        return answer(self.manifest, self.lines, [parse_measure(measure)], where=conditions).rows[0]

    def distinct_keys(self) -> Estimate:
        """Each key of a `by_key` sample stands for the same number of keys. Its records share that number."""
        design, records = SampleDesign.of(self.manifest, self.lines), Counter(line["key"] for line in self.lines)
        stands_for = self.manifest["estimates"]["distinct_keys"] / len(records)
        terms = np.array([stands_for / records[line["key"]] for line in self.lines])
        return estimator.total(design, terms / design.weights)


def report(folder: Path, orders: list[dict[str, Any]]) -> Iterator[str]:
    """`folder` holds the samplers' folders."""
    samples = {sampler.name: _Sample(sampler) for sampler in folder.iterdir() if sampler.is_dir()}
    revenue, users = "sum(value.amount)", len({order["user"] for order in orders})
    rows: list[tuple[str, str, Row | Estimate, float]] = []
    for name, country in (("money", "DE"), ("money", "NO"), ("country", "NO")):
        truth = sum(order["amount"] for order in orders if order["country"] == country)
        rows.append((f"revenue from {country}", name, samples[name].ask(revenue, f"value.country={country}"), truth))
    count = Estimate(samples["count"].manifest["estimates"]["distinct"], None, None, 0)
    rows = [
        ("orders from DE", "all", samples["all"].ask("count", "value.country=DE"), _count(orders, "country", "DE")),
        ("revenue", "all", samples["all"].ask(revenue), sum(order["amount"] for order in orders)),
        *rows,
        ("failed orders", "errors", samples["errors"].ask("count"), _count(orders, "status", 500)),
        ("distinct users", "users", samples["users"].distinct_keys(), users),
        ("distinct users", "count", count, users),
    ]
    cells = [["question", "sampler", "kept", "estimate", "95% margin", "true value"]]
    for question, name, found, truth in rows:
        manifest = samples[name].manifest
        sampler = [f"{name} ({manifest['type']})", f"{manifest['size']:,}"]
        cells.append([question, *sampler, *_figures(found), f"{truth:,.0f}", "rough" if found.rough else ""])
    yield from ("", f"{len(orders):,} orders went by. From the samples alone:", "", *table(cells, "<<>>>><"), "")
    for why in dict.fromkeys(found.why_rough for _, _, found, _ in rows if found.why_rough):
        yield f"A rough margin may not hold: {reason(why)}."
    yield f"Ask the samples in {folder} a question of your own:"
    yield from ("", f"  reservoird estimate {folder / 'money'} '{revenue}' --by value.country", "")


def _count(orders: list[dict[str, Any]], field: str, value: Any) -> int:
    return sum(order[field] == value for order in orders)


def _figures(found: Row | Estimate) -> tuple[str, str]:
    estimate, low, high = (
        None if n is None else round_number(round(n)) for n in (found.estimate, found.low, found.high)
    )
    if found.exact if isinstance(found, Row) else found.is_exact:
        return f"{found.estimate:,.0f}", "exact"
    return estimate or "none", f"{low} to {high}" if low else "no margin"
