"""Clients beside pgbench at full speed: a steady writer, a steady reader, single timed reads."""

import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from ctypes import POINTER, c_char_p, c_int, c_void_p
from dataclasses import dataclass
from functools import partial
from itertools import count
from statistics import mean
from threading import Event

from . import libpq
from .cache import counted
from .cluster import Endpoint
from .errors import require
from .libpq import Connection
from .pgbench import CLIENTS, TransactionLog
from .plan import Plan
from .processes import background, fresh_folder, wait_until

# A new backend fills its caches, and its first write to a watched table loads the library.
UNTIMED_TRANSACTIONS = 20

numbers = count()
execute_prepared = libpq.declare("PQexecPrepared", c_void_p, c_void_p, c_char_p, c_int,
                                 POINTER(c_char_p), c_void_p, c_void_p, c_int)


def prepared(db: Connection, sql: str) -> Callable[..., None]:
    """Prepare a SELECT. The result runs it with parameters, by the extended protocol."""
    name = f"statement{next(numbers)}"
    db.run(f"PREPARE {name} AS {sql}")

    def execute(*parameters: object) -> None:
        values = (c_char_p * len(parameters))(*(str(value).encode() for value in parameters))
        result = execute_prepared(db.handle, name.encode(), len(values), values, None, None, 0)
        status = libpq.result_status(result)
        libpq.clear(result)
        require(status == libpq.TUPLES_OK, libpq.error_message(db.handle).decode())

    return execute


def microseconds(work: Callable[[], object]) -> float:
    started = time.perf_counter()
    work()
    return (time.perf_counter() - started) * 1e6


def percentile(values: Sequence[float], percent: int) -> float:
    return sorted(values)[len(values) * percent // 100]


def until_hit(db: Connection, reader: Connection, sql: str) -> None:
    """Repeat a read until it hits, which it does once its tables are watched."""
    wait_until(lambda: counted(db, partial(reader.run, sql))[1].hits > 0, f"a hit of {sql}", 60)


@dataclass(frozen=True)
class Achieved:
    rate: float
    microseconds: float  # of a transaction, on average, without its wait for its turn


@contextmanager
def steady_writer(plan: Plan, endpoint: Endpoint, script: str,
                  rate: int) -> Iterator[Callable[[], Achieved]]:
    """Run a script so many times a second. The result says what it has managed so far."""
    folder = fresh_folder(plan.private / f"writer{next(numbers)}")
    (folder / "script.sql").write_text(f"{script};\n")
    (folder / "script.sql").chmod(0o644)
    started = time.time()
    with background(folder / "output", "pgbench", "--no-vacuum", "--protocol=prepared",
                    "-c", CLIENTS, "--rate", rate, "--time=3600", "--log",
                    f"--log-prefix={folder}/log", "-f", folder / "script.sql",
                    endpoint.conninfo()) as process:
        def achieved() -> Achieved:
            log = TransactionLog(folder / f"log.{process.pid}")
            wait_until(log.has_grown, "the writer")
            # A line has the client's count second, and the duration third. With a rate, it ends
            # with the time and then the lag.
            lines = [[int(field) for field in line.split()]
                     for line in log.path.read_text().splitlines()[:-1]]
            seconds, fraction = lines[-1][-3:-1]
            return Achieved(len(lines) / (seconds + fraction / 1e6 - started),
                            mean(line[2] - line[-1] for line in lines
                                 if line[1] > UNTIMED_TRANSACTIONS))

        yield achieved
        errors = (folder / "output").read_text()
        require("error" not in errors, f"a client of pgbench failed:\n{errors[-2000:]}")


@contextmanager
def steady_reader(db: Connection, sql: str, rate: int) -> Iterator[list[float]]:
    """Read so many times a second, or as often as it can. The result gains each read's µs."""
    times: list[float] = []
    done = Event()

    def read() -> None:
        pause = 1 / rate
        while not done.wait(pause) or not times:
            times.append(microseconds(partial(db.run, sql)))
            pause = 1 / rate - times[-1] / 1e6

    with ThreadPoolExecutor(1) as pool:
        reader = pool.submit(read)
        try:
            yield times
        finally:
            done.set()
        reader.result()
