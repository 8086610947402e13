"""Interleaved rounds, and the statistics over them."""

from collections.abc import Callable, Mapping
from math import sqrt
from statistics import median
from typing import TypeVar

T = TypeVar("T")


def interleave(rounds: int, contenders: Mapping[str, Callable[[], T]],
               warm_up: bool = True) -> dict[str, list[T]]:
    """Run each contender once a round. The order turns round each time, so drift favours none."""
    samples: dict[str, list[T]] = {name: [] for name in contenders}
    order = list(contenders)
    if warm_up:
        for contender in contenders.values():
            contender()
    for _ in range(rounds):
        for name in order:
            samples[name].append(contenders[name]())
        order.reverse()
    return samples


def spread(samples: list[float]) -> float:
    """Half the range of the middle half, as a share of the median."""
    ordered, quarter = sorted(samples), len(samples) // 4
    return (ordered[-1 - quarter] - ordered[quarter]) / 2 / median(samples)


def ratio(samples: list[float], base: list[float]) -> float:
    """The median of the ratios within each round."""
    return median(a / b for a, b in zip(samples, base, strict=True))


def ratio_interval(samples: list[float], base: list[float]) -> tuple[float, float]:
    """Where that median lies with about 95% confidence, by the sign test."""
    ratios = sorted(a / b for a, b in zip(samples, base, strict=True))
    outside = max(round((len(ratios) - 1.96 * sqrt(len(ratios))) / 2) - 1, 0)
    return ratios[outside], ratios[-1 - outside]
