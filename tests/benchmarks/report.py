"""A section's results, as Markdown."""

from dataclasses import dataclass, field


@dataclass(frozen=True)
class Target:
    name: str
    measured: str
    bound: str
    met: bool


@dataclass
class Report:
    rows: list = field(default_factory=list)
    targets: list = field(default_factory=list)

    def add(self, name, records, measurement):
        """A row for a process that covered `records` records."""
        seconds, cpu_seconds, peak_mb = measurement
        cells = f"{records:,}", f"{seconds:.2f}", f"{records / seconds:,.0f}", f"{cpu_seconds:.2f}", f"{peak_mb:.0f}"
        self.rows.append((name, *cells))

    def at_least(self, name, value, bound, unit="x"):
        self.targets.append(Target(name, f"{value:.2f} {unit}", f"at least {bound} {unit}", value >= bound))

    def at_most(self, name, value, bound, unit="x"):
        self.targets.append(Target(name, f"{value:.2f} {unit}", f"at most {bound} {unit}", value <= bound))

    def markdown(self):
        verdicts = [
            (each.name, each.measured, each.bound, "met" if each.met else "**MISSED**") for each in self.targets
        ]
        tables = (
            (("process", "records", "seconds", "records/s", "CPU seconds", "peak MB"), self.rows),
            (("target", "measured", "bound", "result"), verdicts),
        )
        return "\n\n".join(_table(header, rows) for header, rows in tables if rows)


def _table(header, rows):
    rule = ("---", *["---:"] * (len(header) - 1))
    return "\n".join(f"| {' | '.join(cells)} |" for cells in (header, rule, *rows))
