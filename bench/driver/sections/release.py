"""A hit against the hit of release 0.1, on two servers that take turns."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from functools import partial
from itertools import count as numbers
from pathlib import Path

from ..cache import hitting, missing, settle
from ..callgrind import counting
from ..clients import prepared, until_hit
from ..cluster import Cluster
from ..errors import require
from ..pgbench import Loads
from ..plan import Plan
from ..processes import run_helper
from ..report import RatioTable, Report, Target, comparison, figure, paragraph, table
from ..rounds import interleave, ratio
from ..sites import DATABASE, Site, loaded, started
from ..workload import MEMO_CALL, UNCACHED, WRAPPED, read_script, tables, total_function, warm

CALLS = {"memo_call": MEMO_CALL, "wrapped": WRAPPED}
RELEASE, CURRENT = "release 0.1", "this version"
COUNTED_CALLS, COUNTED_MISSES = 200, 20


def build_release(plan: Plan) -> Path:
    folder = plan.work / "release"
    run_helper("build-release", folder)
    return folder / "bin"


def fill(plan: Plan, site: Site, version: str) -> None:
    installed = site.db.value("SELECT extversion FROM pg_extension WHERE extname = 'ashmemo'")
    require((installed == "0.1") == (version == RELEASE), f"{version} is version {installed}")
    site.db.run("SELECT memo_wrap('wrapped.customer_total')")
    until_hit(site.db, site.db, f"SELECT {MEMO_CALL.format(0)}")
    warm(plan, site.db, *CALLS.values())
    settle(site.db)


def in_one_query(call: str, calls: int) -> str:
    return f"SELECT count({call.format('c')}) FROM generate_series(0, {calls - 1}) c"


def row_cost(plan: Plan, site: Site, call: str) -> float:
    # A virtual machine's processors can differ in speed, and a backend tends to stay on one.
    os.sched_setaffinity(int(site.db.value("SELECT pg_backend_pid()")),
                         [min(os.sched_getaffinity(0))])
    seconds = hitting(site.db, partial(site.db.time, in_one_query(call, plan.customers),
                                       plan.moment), plan.customers)
    settle(site.db)
    return seconds / plan.customers * 1e6


def instructions(cluster: Cluster, programs: Path | None) -> dict[str, float]:
    counts = {}
    with (counting(cluster, programs) as counter,
          cluster.endpoint(DATABASE).loading().connect() as db):
        def count(work: Callable[[int], object], repeats: int) -> float:
            return hitting(db, partial(counter.profile, db, work, repeats)).instructions

        for name, call in CALLS.items():
            rows = prepared(db, in_one_query(call, COUNTED_CALLS) + " WHERE $1::integer >= 0")
            rows(0)
            counts[f"{name}, a hit, round trip"] = count(
                prepared(db, f"SELECT {call.format('$1')}"), COUNTED_CALLS)
            counts[f"{name}, a hit for a row"] = count(rows, 8) / COUNTED_CALLS

        db.run("SELECT memo_clear()")
        fresh = numbers()
        plain, cached = (prepared(db, f"SELECT {call.format('$1')}")
                         for call in (UNCACHED, MEMO_CALL))
        counts["the plain call"] = counter.profile(db, plain, COUNTED_MISSES).instructions
        counts["memo_call, a miss"] = missing(
            db, partial(counter.profile, db, lambda _: cached(next(fresh)), COUNTED_MISSES),
            COUNTED_MISSES).instructions
    return counts


def timed(plan: Plan, sites: dict[str, Site]) -> tuple[list[RatioTable], list[Target]]:
    blocks, targets = [], []
    with Loads(plan) as loads:
        for name, call in CALLS.items():
            rates = interleave(plan.rounds, {
                version: partial(loads.start(site.endpoint.loading(),
                                             {read_script(plan, call): 1}).rate_of_hits, site.db)
                for version, site in sites.items()})
            costs = interleave(plan.rounds, {version: partial(row_cost, plan, site, call)
                                             for version, site in sites.items()})
            blocks += [comparison(rates, f"{name}, round trips a second", RELEASE, "of 0.1"),
                       comparison(costs, f"{name}, µs a row in one query", RELEASE, "times 0.1")]
            targets += [Target(f"release: speed / 0.1, {name}, a round trip",
                               ratio(rates[CURRENT], rates[RELEASE]), "at least", 1),
                        Target(f"release: time / 0.1, {name}, a row",
                               ratio(costs[CURRENT], costs[RELEASE]), "at most", 1)]
    return blocks, targets


def measure(plan: Plan) -> Report:
    """a hit against release 0.1's, by time and by instruction count"""
    programs = {RELEASE: build_release(plan), CURRENT: None}
    schema = (f"{tables(plan, 'watched')} CREATE SCHEMA wrapped; "
              f"{total_function('wrapped.customer_total', 'watched')}")

    with ExitStack() as stack:
        clusters = {version: stack.enter_context(loaded(plan, schema, folder))
                    for version, folder in programs.items()}
        with ExitStack() as running:
            sites = {version: running.enter_context(
                started(cluster, programs=programs[version]))
                for version, cluster in clusters.items()}
            for version, site in sites.items():
                fill(plan, site, version)
            blocks, targets = timed(plan, sites)
        with ThreadPoolExecutor() as pool:
            old, new = pool.map(instructions, clusters.values(), programs.values())

    return Report("A hit against release 0.1", [
        paragraph("""Each version has a server of its own, with the same quiet tables. Calls in
                  one query run on the same processor. Instructions are those of the whole backend,
                  counted by callgrind."""),
        *blocks,
        table(["instructions", RELEASE, CURRENT, "ratio"],
              [[what, figure(old[what]), figure(new[what]), figure(new[what] / old[what])]
               for what in old]),
    ], targets)
