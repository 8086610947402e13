"""Asking ashmemo what it did, and waiting until it does nothing."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

from .errors import require
from .libpq import Connection
from .processes import wait_until

T = TypeVar("T")

# A little more than ashmemo.flush_interval, within which a worker that is due starts.
NEXT_VISIT = 1.1

LOG_ROWS = "SELECT (SELECT count(*) FROM ashmemo.changed_rows) + count(*) FROM ashmemo.changes"


@dataclass(frozen=True)
class Counts:
    hits: int
    misses: int
    bypasses: int


def counted(db: Connection, work: Callable[[], T]) -> tuple[T, Counts]:
    """The work's result, and what memo_stats gained meanwhile."""
    sql = ("SELECT coalesce(sum(hits), 0), coalesce(sum(misses), 0), coalesce(sum(bypasses), 0) "
           "FROM memo_stats")
    before = db.run(sql)[0]
    result = work()
    return result, Counts(*(int(new) - int(old) for new, old in zip(db.run(sql)[0], before)))


def hitting(db: Connection, work: Callable[[], T], at_least: int = 1) -> T:
    """Do work that must consist of hits."""
    result, counts = counted(db, work)
    require(counts.hits >= at_least and counts.misses + counts.bypasses == 0,
            f"expected {at_least} hits or more and nothing else, got {counts}")
    return result


def missing(db: Connection, work: Callable[[], T], at_least: int) -> T:
    """Do work that must consist of misses."""
    result, counts = counted(db, work)
    require(counts.misses >= at_least and counts.hits + counts.bypasses == 0,
            f"expected {at_least} misses or more and nothing else, got {counts}")
    return result


def settle(db: Connection, linger: float = 0) -> None:
    """Flush, and wait for the workers, so that whoever is timed next has the machine alone.

    After writes, linger for the worker that may yet come to prune the change log.
    """
    db.run("SELECT memo_flush()")
    time.sleep(linger)
    wait_until(lambda: not db.run(
        "SELECT FROM pg_stat_activity "
        "WHERE backend_type IN ('ashmemo worker', 'ashmemo helper', 'autovacuum worker')"),
        "the background workers to finish")
