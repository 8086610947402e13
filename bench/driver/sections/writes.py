"""Single-row writes: mixed with reads, and alone.

Rounds are twice the usual length, so that the worker's flushing and pruning fall within them.
"""

from functools import partial
from statistics import median

from .. import peers
from ..cache import counted, settle
from ..cluster import Endpoint
from ..pgbench import Load, Loads
from ..plan import Plan
from ..report import Report, Target, comparison, paragraph
from ..rounds import interleave, ratio
from ..sites import Site
from ..workload import (FLOOR, MEMO_CALL, open_shop, pick_customer, read_script, total_query, warm,
                        write_script)

STRETCH = 2


def mixed(plan: Plan) -> Report:
    """95% reads and 5% single-row writes: throughput and hit rate"""
    hit_shares: list[float] = []

    with (open_shop(plan, {"synchronous_commit": "off"}) as db, peers.pgpool(plan) as pgpool,
          Loads(plan) as loads):
        def start(endpoint: Endpoint, reads: dict[str, int], schema: str,
                  protocol: str = "prepared") -> Load:
            return loads.start(endpoint, reads | {write_script(plan, schema): 5},
                               protocol=protocol, stretch=STRETCH)

        def cached_rate() -> float:
            rate, counts = counted(db, partial(Site(plan.cluster, db).rate_of_writes, cached))
            hit_shares.append(100 * counts.hits / (counts.hits + counts.misses + counts.bypasses))
            return rate

        warm(plan, db, MEMO_CALL)
        plain_read = read_script(plan, "plain.customer_total({})")
        ideal = start(plan.shop, {read_script(plan, FLOOR): 90, plain_read: 5}, "plain")
        cached = start(plan.shop.loading(), {read_script(plan, MEMO_CALL): 95}, "watched")
        uncached = start(plan.shop, {plain_read: 95}, "plain")
        pooled = start(pgpool.endpoint,
                       {pick_customer(plan) + total_query("plain", ":customer"): 95},
                       "plain", "simple")
        settle(db)
        rates = interleave(plan.rounds, {"ceiling": ideal.rate, "ashmemo": cached_rate,
                                         "uncached": uncached.rate,
                                         "Pgpool-II query cache": pooled.rate})
        # After all those writes, every total must still be right.
        warm(plan, db, MEMO_CALL)

    return Report("95% reads, 5% single-row writes", [
        paragraph(f"""A write updates a random order line, with `synchronous_commit` off. Only
                  ashmemo's tables are watched. The ceiling stands for an exact cache that costs
                  nothing: for each write, one read computes, and the other reads call the empty
                  function. Rounds take {plan.seconds * STRETCH} s."""),
        comparison(rates, "statements a second", "uncached", "times uncached"),
    ], [
        Target("mixed: ashmemo / ceiling", ratio(rates["ashmemo"], rates["ceiling"]),
               "at least", 0.90),
        Target("mixed: ashmemo / Pgpool-II",
               ratio(rates["ashmemo"], rates["Pgpool-II query cache"]), "at least", 10),
        Target("mixed: % of reads that hit", median(hit_shares[-plan.rounds:]), "at least", 90),
    ])


def writers(plan: Plan) -> Report:
    """single-row writers on a watched table"""
    blocks = [paragraph(f"""Each transaction updates a random order line. The unwatched writers have
                        a copy of the table, and do not load ashmemo. Rounds take
                        {plan.seconds * STRETCH} s.""")]
    targets = []
    with open_shop(plan) as db, Loads(plan) as loads:
        for commit, bound, aim in ("off", 0.80, 0.95), ("on", 0.93, None):
            endpoint = plan.shop.setting("synchronous_commit", commit)
            plain, watched = (loads.start(endpoint, {write_script(plan, schema): 1}, stretch=STRETCH)
                              for schema in ("plain", "watched"))
            warm(plan, db, MEMO_CALL)
            settle(db)
            rates = interleave(plan.rounds, {
                "unwatched": plain.rate,
                "watched": partial(Site(plan.cluster, db).rate_of_writes, watched)})
            blocks.append(comparison(rates, f"updates a second, synchronous_commit {commit}",
                                     "unwatched", "of unwatched"))
            targets.append(Target(f"writers: watched / unwatched, synchronous_commit {commit}",
                                  ratio(rates["watched"], rates["unwatched"]),
                                  "at least", bound, aim))
        warm(plan, db, MEMO_CALL)
    return Report("Single-row writers", blocks, targets)
