"""A section's results, as Markdown that also reads well on a terminal."""

import operator
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass, field
from math import nan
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


@dataclass(frozen=True)
class RatioTable:
    """Each row shows a ratio, so a target that is about that ratio need not repeat it."""

    header: list[str]
    rows: list[list[str]]
    ratios: list[float]

    def markdown(self, targets: dict[float, "Target"]) -> str:
        """Takes the targets that it shows out of those given, which go by what they measured."""
        shown = [targets.pop(value, None) for value in self.ratios]
        if not any(shown):
            return table(self.header, self.rows)
        return table([*self.header, "target"],
                     [[*row, ": ".join(target.row()[2:]) if target else ""]
                      for row, target in zip(self.rows, shown, strict=True)])


def with_interval(samples: list[float], base: list[float]) -> str:
    low, high = ratio_interval(samples, base)
    return f"{figure(ratio(samples, base))} ({figure(low)} to {figure(high)})"


def comparison(samples: dict[str, list[float]], unit: str, base: str, ratio_title: str,
               extra: tuple[str, dict[str, str]] | None = None) -> RatioTable:
    """Each contender's median, spread and ratio to one of them; perhaps one more column."""
    def against_base(name: str) -> str:
        return "1" if name == base else with_interval(samples[name], samples[base])

    header = ["", unit, "spread"] + ([extra[0]] if extra else []) + [ratio_title]
    return RatioTable(header, [
        [name, figure(median(values)), f"±{spread(values):.0%}"]
        + ([extra[1].get(name, "")] if extra else []) + [against_base(name)]
        for name, values in samples.items()],
        [nan if name == base else ratio(values, samples[base]) for name, values in samples.items()])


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
    blocks: Sequence[str | RatioTable]
    targets: list[Target] = field(default_factory=list)
    bars: list[Bar] = field(default_factory=list)

    def markdown(self) -> str:
        unshown = {target.measured: target for target in self.targets}
        parts = [block if isinstance(block, str) else block.markdown(unshown)
                 for block in self.blocks]
        rest = [target for target in self.targets if target.measured in unshown]
        return "\n\n".join(parts + ([target_table(rest)] if rest else []))
