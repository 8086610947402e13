"""What a hit costs: over the wire, inside a query, and among many clients."""

from functools import partial
from statistics import median

from .. import peers
from ..cache import hitting, settle
from ..errors import require
from ..libpq import Connection
from ..pgbench import Load, Loads
from ..plan import Plan
from ..report import Bar, Report, Target, comparison, paragraph
from ..rounds import interleave, ratio
from ..workload import (FLOOR, MEMO_CALL, UNCACHED, WRAPPED, open_shop, pick_customer, read_script,
                        total_query, true_totals, warm)

EMPTY = "floor: an empty C function"
OURS = {"ashmemo, memo_call": MEMO_CALL, "ashmemo, wrapped": WRAPPED}
STALE = {
    "materialized view": "until it is refreshed",
    "PL/pgSQL cache table": "until the TTL ends",
    "pgmemcache": "until the application deletes the key",
    "Redis GET": "until the application deletes the key",
    "Pgpool-II query cache": "after writes by triggers, cascades or other routes",
}
MANY_CLIENTS = 32


def round_trips(plan: Plan) -> Report:
    """a hit, one call a round trip, against every peer"""
    with open_shop(plan) as db:
        warm(plan, db, UNCACHED, *OURS.values())
        peers.create_table_peers(plan, db)
        with (peers.memcached(plan, db) as memcached, peers.redis(plan, db) as redis,
              peers.pgpool(plan) as pgpool, Loads(plan) as loads):
            require(pgpool.totals() == pgpool.totals() == true_totals(plan, db),
                    "Pgpool-II gives wrong totals")
            pooled = loads.start(pgpool.endpoint,
                                 {pick_customer(plan) + total_query("watched", ":customer"): 1},
                                 protocol="simple")
            look_up = pick_customer(plan) + peers.MATERIALIZED.format(":customer")[1:-1]

            def load(call: str) -> Load:
                endpoint = (plan.shop.loading() if call in OURS.values()
                            else memcached if call == peers.PGMEMCACHE else plan.shop)
                return loads.start(endpoint, {read_script(plan, call): 1})

            settle(db)
            rates = interleave(plan.rounds, {
                EMPTY: load(FLOOR).rate,
                **{name: partial(load(call).rate_of_hits, db) for name, call in OURS.items()},
                "materialized view": loads.start(plan.shop, {look_up: 1}).rate,
                "PL/pgSQL cache table": load(peers.CACHE_TABLE).rate,
                "pgmemcache": load(peers.PGMEMCACHE).rate,
                "Redis GET": redis.rate_of_hits,
                "Pgpool-II query cache": partial(pgpool.rate_of_hits, pooled),
                "uncached": load(UNCACHED).rate,
            })

    best = max([*STALE, "uncached"], key=lambda name: median(rates[name]))
    staleness = {**dict.fromkeys([*OURS, "uncached"], "never"), **STALE}
    targets = [Target(f"hit: {name} / floor", ratio(rates[name], rates[EMPTY]),
                      "at least", 0.90, aim=0.97) for name in OURS]
    targets += [Target(f"hit: {name} / best peer ({best})", ratio(rates[name], rates[best]),
                       "over", 1) for name in OURS]
    return Report("A hit, one call a round trip", [
        comparison(rates, "calls a second", EMPTY, "of the floor", ("can be stale", staleness)),
        paragraph("""Redis is driven by redis-benchmark, without pipelining, and never touches
                  PostgreSQL. Pgpool-II caches no call of a STABLE function, so it gets the
                  function's query, in the simple protocol."""),
    ], targets, [Bar(name, values, name in OURS, name in STALE) for name, values in rates.items()])


def rows(plan: Plan) -> Report:
    """a hit for each row inside one query"""
    def cost(db: Connection, call: str, count: int = plan.customers) -> float:
        sql = f"SELECT count({call.format('c')}) FROM generate_series(0, {count - 1}) c"
        return db.time(sql, plan.moment) / count * 1e6

    def cost_of_hits(db: Connection, call: str) -> float:
        result = hitting(db, partial(cost, db, call), plan.customers)
        settle(db)
        return result

    with open_shop(plan) as db:
        warm(plan, db, *OURS.values())
        peers.create_table_peers(plan, db)
        with (peers.memcached(plan, db) as memcached, memcached.connect() as memcached_db,
              plan.shop.connect() as plain):
            settle(db)
            costs = interleave(plan.rounds, {
                EMPTY: partial(cost, plain, FLOOR),
                **{name: partial(cost_of_hits, db, call) for name, call in OURS.items()},
                "materialized view": partial(cost, plain, peers.MATERIALIZED),
                "PL/pgSQL cache table": partial(cost, plain, peers.CACHE_TABLE),
                "pgmemcache": partial(cost, memcached_db, peers.PGMEMCACHE),
                "uncached": partial(cost, plain, UNCACHED, plan.customers // 10),
            })

    return Report("A hit for each row inside one query", [
        paragraph(f"""One query makes a call for each of {plan.customers:,} customers. The times
                  include producing and counting the rows."""),
        comparison(costs, "µs a row", EMPTY, "times the floor"),
    ], [Target(f"rows: speed of {name} / cache table",
               ratio(costs["PL/pgSQL cache table"], costs[name]), "at least", 8, aim=25)
        for name in OURS])


def many_clients(plan: Plan) -> Report:
    """32 clients on one hot key, and on many keys"""
    one_key = f"\\set customer 7\nSELECT {MEMO_CALL.format(':customer')}"
    with open_shop(plan) as db, Loads(plan) as loads:
        warm(plan, db, MEMO_CALL)
        floor = loads.start(plan.shop, {read_script(plan, FLOOR): 1}, MANY_CLIENTS)
        hot, scattered = (loads.start(plan.shop.loading(), {script: 1}, MANY_CLIENTS)
                          for script in (one_key, read_script(plan, MEMO_CALL)))
        settle(db)
        rates = interleave(plan.rounds, {
            EMPTY: floor.rate,
            "ashmemo, one hot key": partial(hot.rate_of_hits, db),
            f"ashmemo, {plan.customers:,} keys": partial(scattered.rate_of_hits, db),
        })

    return Report(f"{MANY_CLIENTS} clients", [
        comparison(rates, "calls a second", EMPTY, "of the floor"),
    ])
