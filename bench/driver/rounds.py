"""Interleaved rounds, and the statistics over them."""

from collections.abc import Callable, Mapping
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
    """Half the range, as a share of the median."""
    return (max(samples) - min(samples)) / 2 / median(samples)


def ratio(samples: list[float], base: list[float]) -> float:
    """The median of the ratios within each round."""
    return median(a / b for a, b in zip(samples, base, strict=True))
