"""Hits, the flush and the sweep with ten times the entries."""

from dataclasses import dataclass
from functools import partial
from statistics import median

from ..cache import hitting, missing, settle
from ..cluster import ROOMY
from ..errors import require
from ..plan import Plan
from ..report import LINEAR, Report, Target, figure, paragraph, table
from ..rounds import spread

# A prime, so that multiples of it visit the keys in a scattered order without repeats.
STRIDE = 7919


@dataclass(frozen=True)
class Costs:
    hit_us: list[float]
    flush_s: float
    sweep_s: float


def costs(plan: Plan, entries: int, calls: int) -> Costs:
    def query(count: int) -> str:
        return (f"SELECT sum(memo_call(twice((i * {STRIDE} % {entries})::integer))) "
                f"FROM (SELECT generate_series(1, {count}::bigint) i) rows")

    with plan.cluster.running(ROOMY), plan.cluster.scratch_database() as db:
        db.run("""CREATE FUNCTION twice(integer) RETURNS bigint LANGUAGE plpgsql STABLE
                  AS 'BEGIN RETURN 2 * $1; END'""")
        db.run(f"SELECT memo_configure(max_entries => {2 * entries})")
        # The worker makes its first visit at once, and would flush some of what is to be timed.
        db.run("SELECT memo_call(twice(-1))")
        settle(db, linger=0.5)

        missing(db, partial(db.run, query(entries)), entries)
        total = hitting(db, partial(db.number, query(entries)), entries)
        require(total == entries * (entries - 1), "the cached values are wrong")
        hit_us = [hitting(db, partial(db.time, query(calls)), calls) / calls * 1e6
                  for _ in range(plan.rounds)]

        stored = partial(db.number, "SELECT count(*) FROM ashmemo.entries")
        require(stored() == 1, "entries reached the table before the flush")
        flush_s = db.time("SELECT memo_flush()")
        require(stored() == entries + 1, "the flush left entries out")

        db.run("SET ashmemo.clock_offset = '2 hours'")
        sweep_s = db.time("SELECT memo_sweep()")
        require(stored() == 0, "the sweep left expired entries")
    return Costs(hit_us, flush_s, sweep_s)


def measure(plan: Plan) -> Report:
    """100,000 and then 1,000,000 entries: hit, flush and sweep"""
    few = plan.size(100_000, 2000)
    small, large = (costs(plan, entries, calls=10 * few) for entries in (few, 10 * few))
    return Report("Ten times the entries", [
        paragraph("""Hits go to all entries in a scattered order, inside one query, with
                  `ashmemo.memory` at 1GB. The flush writes all entries and the sweep removes them;
                  these two are timed once."""),
        table(["entries", "µs a hit", "spread", "flush, s", "sweep, s"],
              [[figure(entries), figure(median(of.hit_us)), f"±{spread(of.hit_us):.0%}",
                figure(of.flush_s), figure(of.sweep_s)]
               for entries, of in ((few, small), (10 * few, large))]),
    ], [
        Target("scale: growth of a hit's cost", median(large.hit_us) / median(small.hit_us),
               "at most", 1.5),
        Target("scale: growth of the flush", large.flush_s / small.flush_s, "at most", LINEAR),
        Target("scale: growth of the sweep", large.sweep_s / small.sweep_s, "at most", LINEAR),
    ])
