"""A section's results, as Markdown that also reads well on a terminal."""

import operator
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass, field
from statistics import median

from .rounds import ratio, ratio_interval, spread

# For "linear": ten times the work may cost half as much again for each unit.
LINEAR = 15

RELATIONS = {"at least": operator.ge, "at most": operator.le,
             "over": operator.gt, "under": operator.lt}


def figure(value: float) -> str:
    if value >= 100 or value == int(value):
        return f"{value:,.0f}"
    return f"{value:.1f}" if value >= 10 else f"{value:.2f}"


def table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    widths = [max(3, *map(len, column)) for column in zip(header, *rows, strict=True)]
    lines = [header, ["-" * width for width in widths], *rows]
    return "\n".join("| " + " | ".join(map(str.ljust, line, widths)) + " |" for line in lines)


def comparison(samples: dict[str, list[float]], unit: str, base: str, ratio_title: str,
               extra: tuple[str, dict[str, str]] | None = None) -> str:
    """Each contender's median, spread and ratio to one of them; perhaps one more column."""
    def against_base(name: str) -> str:
        if name == base:
            return "1"
        low, high = ratio_interval(samples[name], samples[base])
        return f"{figure(ratio(samples[name], samples[base]))} ({figure(low)} to {figure(high)})"

    header = ["", unit, "spread", ratio_title] + ([extra[0]] if extra else [])
    return table(header, [
        [name, figure(median(values)), f"±{spread(values):.0%}", against_base(name)]
        + ([extra[1].get(name, "")] if extra else [])
        for name, values in samples.items()])


def paragraph(text: str) -> str:
    return textwrap.fill(" ".join(text.split()), 100, break_on_hyphens=False)


@dataclass(frozen=True)
class Target:
    what: str
    measured: float
    relation: str
    bound: float
    aim: float | None = None

    @property
    def is_met(self) -> bool:
        return bool(RELATIONS[self.relation](self.measured, self.bound))

    def row(self) -> list[str]:
        measured = figure(self.measured)
        if measured in (figure(self.bound), f"{self.bound:.2f}") and self.measured != self.bound:
            measured = f"{self.measured:.4f}"
        aim = f"; aim {figure(self.aim)}" if self.aim else ""
        return [self.what, measured, f"{self.relation} {figure(self.bound)}{aim}",
                "met" if self.is_met else "**not met**"]


def target_table(targets: Sequence[Target]) -> str:
    return table(["", "measured", "target", "result"], [target.row() for target in targets])


@dataclass(frozen=True)
class Bar:
    label: str
    rates: list[float]
    is_ours: bool
    can_be_stale: bool


@dataclass(frozen=True)
class Report:
    title: str
    blocks: list[str]
    targets: list[Target] = field(default_factory=list)
    bars: list[Bar] = field(default_factory=list)

    def markdown(self) -> str:
        return "\n\n".join(self.blocks + ([target_table(self.targets)] if self.targets else []))
