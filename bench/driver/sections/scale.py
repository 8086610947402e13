"""Hits, the flush and the sweep with ten times the entries."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from statistics import median

from ..cache import hitting, missing, settle
from ..cluster import ROOMY, Cluster
from ..errors import require
from ..libpq import Connection
from ..plan import Plan
from ..report import LINEAR, Report, Target, figure, paragraph, table
from ..rounds import interleave, ratio, spread

# A prime, so that multiples of it visit the keys in a scattered order without repeats.
STRIDE = 7919


@dataclass(frozen=True)
class Cache:
    db: Connection
    entries: int

    def query(self, calls: int) -> str:
        return (f"SELECT sum(memo_call(twice((i * {STRIDE} % {self.entries})::integer))) "
                f"FROM (SELECT generate_series(1, {calls}::bigint) i) rows")

    def hit_us(self, calls: int) -> float:
        return hitting(self.db, partial(self.db.time, self.query(calls)), calls) / calls * 1e6

    def flush_and_sweep_s(self) -> tuple[float, float]:
        stored = partial(self.db.number, "SELECT count(*) FROM ashmemo.entries")
        require(stored() == 1, "entries reached the table before the flush")
        flush_s = self.db.time("SELECT memo_flush()")
        require(stored() == self.entries + 1, "the flush left entries out")

        self.db.run("SET ashmemo.clock_offset = '2 hours'")
        sweep_s = self.db.time("SELECT memo_sweep()")
        require(stored() == 0, "the sweep left expired entries")
        return flush_s, sweep_s


@contextmanager
def filled(cluster: Cluster, entries: int) -> Iterator[Cache]:
    with cluster.running(ROOMY), cluster.scratch_database() as db:
        cache = Cache(db, entries)
        db.run("""CREATE FUNCTION twice(integer) RETURNS bigint LANGUAGE plpgsql STABLE
                  AS 'BEGIN RETURN 2 * $1; END'""")
        db.run(f"SELECT memo_configure(max_entries => {2 * entries})")
        # The worker makes its first visit at once, and would flush some of what is to be timed.
        db.run("SELECT memo_call(twice(-1))")
        settle(db, linger=0.5)

        missing(db, partial(db.run, cache.query(entries)), entries)
        total = hitting(db, partial(db.number, cache.query(entries)), entries)
        require(total == entries * (entries - 1), "the cached values are wrong")
        yield cache


def measure(plan: Plan) -> Report:
    """100,000 and then 1,000,000 entries: hit, flush and sweep"""
    few = plan.size(100_000, 2000)
    # All databases of a cluster share one hash table, so each size needs a cluster of its own.
    second = Cluster(plan.private / "second", plan.private, 5433)
    second.create()
    with filled(plan.cluster, 10 * few) as large:
        with filled(second, few) as small:
            hit_us = interleave(plan.rounds, {"small": partial(small.hit_us, large.entries),
                                              "large": partial(large.hit_us, large.entries)})
            of_small = small.flush_and_sweep_s()
        of_large = large.flush_and_sweep_s()

    flush_s, sweep_s = zip(of_small, of_large)
    return Report("Ten times the entries", [
        paragraph("""Each size has a server of its own, with `ashmemo.memory` at 1GB. Hits go to all
                  entries in a scattered order, inside one query. The flush writes all entries and
                  the sweep removes them; these two are timed once."""),
        table(["entries", "µs a hit", "spread", "flush, s", "sweep, s"],
              [[figure(cache.entries), figure(median(hits)), f"±{spread(hits):.0%}",
                *map(figure, seconds)]
               for cache, hits, seconds in ((small, hit_us["small"], of_small),
                                            (large, hit_us["large"], of_large))]),
    ], [
        Target("scale: growth of a hit's cost", ratio(hit_us["large"], hit_us["small"]),
               "at most", 1.5),
        Target("scale: growth of the flush", flush_s[1] / flush_s[0], "at most", LINEAR),
        Target("scale: growth of the sweep", sweep_s[1] / sweep_s[0], "at most", LINEAR),
    ])
