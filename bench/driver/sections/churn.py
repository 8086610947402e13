"""Many entries on a table that is written all the time: the log, the worker and the reader."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from random import Random
from statistics import mean

from ..cache import LOG_ROWS, missing, settle
from ..clients import microseconds, percentile, prepared, steady_writer, until_hit
from ..errors import require
from ..plan import Plan
from ..report import LINEAR, Report, Target, figure, paragraph, table
from ..sites import Site, site

ROWS_AN_ENTRY = 10
ENDING_WRITES = 50  # one write in so many changes a row that an entry has read
READS_A_SECOND = 500
TICK = 0.01  # the least processor time that the kernel reports

# Half of the entries are found by a key, and half only by testing their conditions.
CONDITIONS = {"key": "owner = $1",
              "range": f"id BETWEEN $1 * {ROWS_AN_ENTRY} AND ($1 + 1) * {ROWS_AN_ENTRY} - 1"}


@dataclass
class Outcome:
    entries: int
    seconds: int
    writes: float = 0
    entry_bytes: float = 0
    memory: int = 0
    worker_share: float = 0
    log_rows: list[int] = field(default_factory=list)
    reads: dict[tuple[str, bool], list[float]] = field(default_factory=dict)

    @property
    def read_us(self) -> float:
        return mean(mean(self.reads[kind, True]) for kind in CONDITIONS)


def schema(owners: int) -> str:
    return f"""
        CREATE TABLE items WITH (fillfactor = 80) AS
        SELECT id, id / {ROWS_AN_ENTRY} AS owner, id % 2 = 0 AS is_open, 1 AS amount
        FROM generate_series(0, {owners * ROWS_AN_ENTRY - 1}) id;
        ALTER TABLE items ADD PRIMARY KEY (id);
        CREATE INDEX ON items (owner);""" + "".join(f"""
        CREATE FUNCTION by_{kind}(integer) RETURNS bigint LANGUAGE plpgsql STABLE
        AS $$ BEGIN RETURN (SELECT sum(amount) FROM items WHERE {condition} AND is_open); END $$;"""
        for kind, condition in CONDITIONS.items())


def write_script(owners: int) -> str:
    return (f"\\set id 2 * random(0, {owners * ROWS_AN_ENTRY // 2 - 1}) + "
            f"least(random(0, {ENDING_WRITES - 1}), 1)\n"
            "UPDATE items SET amount = amount + 1 WHERE id = :id")


def fill(app: Site, owners: int) -> None:
    for kind in CONDITIONS:
        until_hit(app.db, app.db, f"SELECT memo_call(by_{kind}(-1))")
    for kind in CONDITIONS:
        missing(app.db, partial(app.db.run, f"""SELECT count(memo_call(by_{kind}(owner)))
                                FROM generate_series(0, {owners - 1}) owner"""), owners)
    settle(app.db)


def read_for(app: Site, seconds: int, owners: int, outcome: Outcome) -> None:
    """Time cached and plain reads in turn, each of an owner of its own, and watch the log."""
    random = Random(1)
    reads = {(kind, is_cached): prepared(app.db, f"SELECT memo_call(by_{kind}($1))" if is_cached
                                         else f"SELECT by_{kind}($1)")
             for kind in CONDITIONS for is_cached in (True, False)}
    order = list(reads)
    end = time.monotonic() + seconds
    while time.monotonic() < end or len(outcome.log_rows) < 2:
        for _ in range(READS_A_SECOND // 10):
            random.shuffle(order)
            for which in order:
                outcome.reads.setdefault(which, []).append(
                    microseconds(partial(reads[which], random.randrange(owners))))
            time.sleep(len(CONDITIONS) / READS_A_SECOND)
        outcome.log_rows.append(app.db.number(LOG_ROWS))
        outcome.memory = max(outcome.memory, app.db.number("SELECT memo_memory_used()"))


def churn(plan: Plan, entries: int, rate: int, seconds: int) -> Outcome:
    outcome, owners = Outcome(entries, seconds), entries // len(CONDITIONS)
    with site(plan, schema(owners), {"ashmemo.memory": "256MB"}) as app:
        fill(app, owners)
        outcome.entry_bytes = app.db.number("SELECT memo_memory_used()") / entries
        before = app.background_seconds()
        with steady_writer(plan, app.endpoint, write_script(owners), rate) as achieved:
            read_for(app, seconds, owners, outcome)
            outcome.writes = achieved().rate
            outcome.worker_share = max(app.background_seconds() - before, TICK) / seconds
        for kind in CONDITIONS:
            wrong = app.db.number(f"""SELECT count(*) FROM generate_series(0, {owners - 1}, 10) o
                                      WHERE memo_call(by_{kind}(o)) <> by_{kind}(o)""")
            require(wrong == 0, f"{wrong} entries outlived a write that changed them")
    return outcome


def read_targets(outcome: Outcome) -> list[Target]:
    summaries: dict[str, Callable[[list[float]], float]] = {
        "mean": mean, "99th percentile": lambda times: percentile(times, 99)}
    return [Target(f"churn: read by {kind} / plain, {name}",
                   summary(outcome.reads[kind, True]) / summary(outcome.reads[kind, False]),
                   "at most", 2)
            for kind in CONDITIONS for name, summary in summaries.items()]


def growth_targets(what: str, full: Outcome, tenth: Outcome) -> list[Target]:
    return [Target(f"churn: growth at ten times the {what}, {name}", large / small,
                   "at most", LINEAR)
            for name, large, small in (("a read", full.read_us, tenth.read_us),
                                       ("the worker", full.worker_share, tenth.worker_share),
                                       ("memory", full.memory, tenth.memory))]


def measure(plan: Plan) -> Report:
    """100,000 entries under 5,000 writes a second, and smaller jobs"""
    entries, rate = plan.size(100_000, 2000), plan.size(5000, 2000)
    seconds = max(round(plan.rounds * plan.seconds), 4)
    full = churn(plan, entries, rate, seconds)
    few_entries = churn(plan, entries // 10, rate, seconds // 4)
    few_writes = churn(plan, entries // 10, rate // 10, seconds // 2)
    half = len(full.log_rows) // 2

    return Report("Many entries under steady writes", [
        paragraph(f"""An entry sums the open ones of {ROWS_AN_ENTRY} rows. Half of the entries find
                  them by `owner = $1`, and half by a range. Every write falls among some entries'
                  rows, and one in {ENDING_WRITES} changes an open row. Meanwhile one client times
                  prepared reads of random entries, round trip included. Each line is one run, with
                  `ashmemo.memory = 256MB`. The log is pruned after as many writes as there are
                  entries. The worker's time includes autovacuum."""),
        table(["entries", "seconds", "writes a second", "µs a read", "worker, % of a core",
               "most rows in the log", "memory, MB"],
              [[figure(value) for value in (each.entries, each.seconds, each.writes, each.read_us,
                                            100 * each.worker_share, max(each.log_rows),
                                            each.memory / 2**20)]
               for each in (full, few_entries, few_writes)]),
    ], [
        Target("churn: writes made / asked for", full.writes / rate, "at least", 0.95),
        Target("churn: the log's peak, second half of the run / first",
               max(full.log_rows[half:]) / max(full.log_rows[:half]), "at most", 1.25),
        *read_targets(full),
        *growth_targets("entries", full, few_entries),
        *growth_targets("writes", few_entries, few_writes),
        Target("churn: bytes an entry", full.entry_bytes, "under", 1024),
    ])
