"""Load from pgbench."""

import os
import re
from dataclasses import dataclass

from .cache import counted, settle
from .cluster import Endpoint
from .errors import BenchError, require
from .libpq import Connection
from .plan import Plan
from .processes import run

CLIENTS = 2
FEW_TRANSACTIONS = 200


@dataclass(frozen=True)
class Outcome:
    transactions: int
    rate: float


@dataclass(frozen=True)
class Load:
    plan: Plan
    endpoint: Endpoint
    scripts: dict[str, int]  # each with its weight
    clients: int = CLIENTS
    protocol: str = "prepared"
    stretch: int = 1  # how many times the usual length a round has

    def run(self) -> Outcome:
        seconds = self.plan.seconds * self.stretch
        arguments = [f"--time={seconds}" if seconds else f"--transactions={FEW_TRANSACTIONS}"]
        for number, (script, weight) in enumerate(self.scripts.items()):
            path = self.plan.private / f"script{number}.sql"
            path.write_text(f"{script};\n")
            path.chmod(0o644)
            arguments.append(f"--file={path}@{weight}")
        threads = min(self.clients, len(os.sched_getaffinity(0)))
        output = run("pgbench", "--no-vacuum", f"--protocol={self.protocol}", "-c", self.clients,
                     "-j", threads, *arguments, self.endpoint.conninfo())
        found = re.search(r"actually processed: (\d+).*?^tps = ([\d.]+)", output, re.S | re.M)
        if found is None:
            raise BenchError(f"pgbench gave no rate:\n{output}")
        return Outcome(int(found[1]), float(found[2]))

    def rate(self) -> float:
        return self.run().rate

    def rate_of_hits(self, db: Connection) -> float:
        """The rate of a load whose every transaction must hit. The worker is done afterwards."""
        outcome, counts = counted(db, self.run)
        require(counts.hits >= outcome.transactions and counts.misses + counts.bypasses == 0,
                f"expected {outcome.transactions} hits and nothing else, got {counts}")
        settle(db)
        return outcome.rate
