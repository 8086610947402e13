"""Load from pgbench.

Each load has one pgbench, which is stopped between its turns. So its connections last, as an
application's do, and no round measures a new backend's first touch of the shared buffers.
"""

import os
import signal
import subprocess
import time
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import partial
from itertools import count
from pathlib import Path

from .cache import counted, settle
from .cluster import Endpoint
from .errors import require
from .libpq import Connection
from .plan import Plan
from .processes import background, fresh_folder, wait_until

CLIENTS = 2

numbers = count()


@dataclass(frozen=True)
class Outcome:
    transactions: int
    rate: float


class TransactionLog:
    """What one thread of pgbench logs: a line a transaction, with the time of its end."""

    def __init__(self, path: Path) -> None:
        self.path, self.position = path, 0

    def has_grown(self) -> bool:
        """pgbench buffers its log, so only two more blocks are sure to have lines of this turn."""
        return (self.path.exists()
                and self.path.stat().st_size >= self.position + 2 * self.path.stat().st_blksize)

    def read(self, since: float) -> Outcome:
        with self.path.open("rb") as file:
            file.seek(self.position)
            text = file.read().rpartition(b"\n")[0]
        self.position += len(text) + 1
        times = [int(fields[4]) + int(fields[5]) / 1e6
                 for fields in map(bytes.split, text.splitlines())]
        transactions = sum(moment > since for moment in times)
        return Outcome(transactions, transactions / (times[-1] - since))


@dataclass(frozen=True)
class Load:
    process: subprocess.Popen[bytes]
    folder: Path
    logs: list[TransactionLog]
    seconds: float
    first_rate: float = 0

    def has_logged(self) -> bool:
        require(self.process.poll() is None,
                f"pgbench ended:\n{(self.folder / 'output').read_text()[:2000]}")
        return all(log.has_grown() for log in self.logs)

    def run(self, meanwhile: Callable[[], object] | None = None) -> Outcome:
        """One round, which lasts its usual time or as long as other work."""
        started = time.time()
        self.process.send_signal(signal.SIGCONT)
        (meanwhile or partial(time.sleep, self.seconds))()
        wait_until(self.has_logged, "pgbench")
        self.process.send_signal(signal.SIGSTOP)

        errors = (self.folder / "output").read_text()
        require("error" not in errors, f"a client of pgbench failed:\n{errors[-2000:]}")
        outcomes = [log.read(started) for log in self.logs]
        return Outcome(sum(each.transactions for each in outcomes),
                       sum(each.rate for each in outcomes))

    def rate(self) -> float:
        return self.run().rate

    def rate_of_hits(self, db: Connection) -> float:
        """The rate of a load whose every transaction must hit. The worker is done afterwards."""
        outcome, counts = counted(db, self.run)
        require(counts.hits >= outcome.transactions and counts.misses + counts.bypasses == 0,
                f"expected {outcome.transactions} hits and nothing else, got {counts}")
        settle(db)
        return outcome.rate


class Loads(ExitStack):
    """Starts loads, and ends them with its block."""

    def __init__(self, plan: Plan) -> None:
        super().__init__()
        self.plan = plan

    def start(self, endpoint: Endpoint, scripts: dict[str, int], clients: int = CLIENTS,
              protocol: str = "prepared", stretch: int = 1, rate: int = 0) -> Load:
        """Each script has its weight. A round has `stretch` times the usual length."""
        folder = fresh_folder(self.plan.private / f"load{next(numbers)}")
        threads = min(clients, len(os.sched_getaffinity(0)))
        options = [f"--rate={rate}"] if rate else []
        for number, (script, weight) in enumerate(scripts.items()):
            path = folder / f"script{number}.sql"
            path.write_text(f"{script};\n")
            path.chmod(0o644)
            options.append(f"--file={path}@{weight}")

        process = self.enter_context(background(
            folder / "output", "pgbench", "--no-vacuum", f"--protocol={protocol}", "-c", clients,
            "-j", threads, "--time=3600", "--log", f"--log-prefix={folder}/log", *options,
            endpoint.conninfo()))
        self.callback(process.send_signal, signal.SIGCONT)
        names = [f"log.{process.pid}", *(f"log.{process.pid}.{n}" for n in range(1, threads))]
        load = Load(process, folder, [TransactionLog(folder / name) for name in names],
                    self.plan.seconds * stretch)
        return replace(load, first_rate=load.rate())
