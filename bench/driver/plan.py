"""What one run works with: its sizes, its rounds and its cluster."""

from dataclasses import dataclass, replace
from pathlib import Path

from .cluster import Cluster, Endpoint

ROOT = Path(__file__).resolve().parents[2]


@dataclass(frozen=True)
class Plan:
    work: Path
    cluster: Cluster
    rounds: int
    seconds: float  # 0: a few transactions, to see that things work
    quick: bool

    def size(self, full: int, quick: int) -> int:
        return quick if self.quick else full

    def finer(self, factor: int) -> "Plan":
        """More rounds of half the length, for a ratio that the machine's changing speed blurs."""
        return self if self.quick else replace(self, rounds=self.rounds * factor,
                                               seconds=self.seconds / 2)

    @property
    def customers(self) -> int:
        return self.size(10_000, 300)

    @property
    def private(self) -> Path:
        """The folder for sockets and other files of this run."""
        return self.cluster.sockets

    @property
    def shop(self) -> Endpoint:
        return self.cluster.endpoint("shop")

    @property
    def moment(self) -> float:
        """The length of a round on one connection, which needs no time to get going."""
        return self.seconds / 4
