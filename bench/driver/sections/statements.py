"""Plain SELECTs: a hit, a miss, and what `auto` costs where nothing repeats."""

from collections.abc import Callable
from functools import partial
from itertools import count, pairwise
from math import ceil
from statistics import median

from ..cache import counted, hitting, missing, settle
from ..callgrind import Profile, counting
from ..clients import prepared, until_hit
from ..cluster import Cluster, Endpoint
from ..errors import require
from ..libpq import Connection
from ..pgbench import Load, Loads
from ..plan import Plan
from ..report import Report, Target, comparison, figure, paragraph, table
from ..rounds import interleave, ratio
from ..sites import DATABASE, Contenders, Samples, Site, loaded, started
from ..workload import ORDERS_PER_CUSTOMER, tables, total_query

KEYS = 200
MISS_MICROSECONDS = 300
SIZES = (2, 10, 20, 40, 120)
SETTLING_ROUNDS, SIZING_ROUNDS, MORE_ROUNDS = 2, 15, 5
FLOOR = "SELECT 1"
QUERIES = {"join": total_query("watched", "{}"),
           "primary key": "SELECT quantity, cents FROM watched.lines WHERE id = {}"}


def caching(endpoint: Endpoint, mode: str) -> Endpoint:
    return endpoint.loading().setting("ashmemo.statements", mode)


def script(query: str) -> dict[str, int]:
    return {f"\\set key random(0, {KEYS - 1})\n{query.format(':key')}": 1}


def unique_script(plan: Plan, orders: int = ORDERS_PER_CUSTOMER) -> dict[str, int]:
    """The total of about so many orders, with a constant that does not come again."""
    customers = ceil(orders / ORDERS_PER_CUSTOMER)
    return {f"\\set first random(0, {plan.customers - customers})\n"
            f"\\set last :first + {customers - 1}\n\\set unique random(100000, 2000000000)\n"
            f"\\set newest {round(orders / customers) * (plan.customers + 1)}\n"
            + total_query("watched", ":first").replace("= :first", "BETWEEN :first AND :last")
            + " AND o.id < :newest AND l.cents <> :unique": 1}


def orders_for_miss(plan: Plan, app: Site) -> int:
    """How many orders the plain statement sums in the target's time, between two of some sizes."""
    with Loads(plan) as loads:
        rates = interleave(min(plan.rounds, SIZING_ROUNDS), {
            str(orders): loads.start(app.endpoint, unique_script(plan, orders), clients=1).rate
            for orders in SIZES})
    times = [1e6 / median(each) for each in rates.values()]
    for (few, many), (short, long) in zip(pairwise(SIZES), pairwise(times), strict=True):
        if long > MISS_MICROSECONDS:
            share = max(MISS_MICROSECONDS - short, 0) / max(long - short, 1)
            return round(few + share * (many - few))
    return SIZES[-1]


def warm(db: Connection, client: Connection, query: str) -> None:
    until_hit(db, client, query.format(0))
    for key in 2 * list(range(KEYS)):
        require(client.run(query.format(key)) == db.run(query.format(key)),
                f"a wrong answer: {query.format(key)}")


def warm_load(app: Site, load: Load) -> Callable[[], float]:
    """A client's parameters may have other types than literals, and so entries of their own."""
    for _ in range(20):
        if counted(app.db, load.run)[1].misses == 0:
            break
    settle(app.db)
    return partial(load.rate_of_hits, app.db)


def hits(plan: Plan, app: Site, protocol: str, names: list[str]) -> Samples:
    with Loads(plan) as loads:
        start = partial(loads.start, protocol=protocol)
        contenders: Contenders = {FLOOR: start(app.endpoint, {FLOOR: 1}).rate}
        for name in names:
            contenders[f"{name}, plain"] = start(app.endpoint, script(QUERIES[name])).rate
            contenders[f"{name}, hit"] = warm_load(
                app, start(caching(app.endpoint, "all"), script(QUERIES[name])))
        rates = interleave(plan.rounds, contenders, warm_up=False)
    return rates


def misses(plan: Plan, app: Site) -> Samples:
    """The µs of a prepared statement that is sized to take about the target's time."""
    def cost_of_misses(load: Load) -> float:
        outcome, counts = counted(app.db, load.run)
        require(counts.misses >= 0.99 * outcome.transactions and counts.bypasses == 0,
                f"expected {outcome.transactions} misses, got {counts}")
        app.db.run("SELECT memo_clear()")
        app.db.run("SELECT memo_sweep()")
        settle(app.db)
        return 1e6 / outcome.rate

    statement = unique_script(plan, orders_for_miss(plan, app))
    with Loads(plan) as loads:
        plain, cached = (loads.start(endpoint, statement, clients=1)
                         for endpoint in (app.endpoint, caching(app.endpoint, "all")))
        settle(app.db)
        contenders: Contenders = {"plain": lambda: 1e6 / plain.rate(),
                                  "miss": partial(cost_of_misses, cached)}
        costs = interleave(plan.rounds, contenders, warm_up=False)
    return costs


def nothing_repeats(plan: Plan, app: Site) -> Samples:
    with Loads(plan) as loads:
        plain, auto = (loads.start(endpoint, unique_script(plan))
                       for endpoint in (app.endpoint, caching(app.endpoint, "auto")))
        contenders: Contenders = {"no cache": plain.rate, "auto": partial(app.rate, auto)}
        for _ in range(SETTLING_ROUNDS):
            auto.run()
        rates = interleave(plan.rounds, contenders)
    return rates


def profiles(cluster: Cluster) -> dict[str, Profile]:
    endpoint, repeats, result = cluster.endpoint(DATABASE), 20, {}

    def sender(db: Connection, query: str, how: str) -> Callable[[int], object]:
        if how == "prepared":
            return prepared(db, query.format("$1"))
        return lambda key: db.run(query.format(key))

    with (counting(cluster) as counter, endpoint.connect() as plain,
          endpoint.loading().connect() as db, caching(endpoint, "all").connect() as cached):
        floor = prepared(plain, FLOOR)
        result[f"{FLOOR}, prepared"] = counter.profile(plain, lambda _: floor(), repeats)
        for name, query in QUERIES.items():
            until_hit(db, cached, query.format(0))
            for how in "prepared", "unprepared":
                work = sender(plain, query, how)
                result[f"{name}, {how}, plain"] = counter.profile(plain, work, repeats)
                work = sender(cached, query, how)
                for key in 2 * list(range(repeats)):
                    work(key)
                result[f"{name}, {how}, hit"] = hitting(
                    db, partial(counter.profile, cached, work, repeats), repeats)

        db.run("SELECT memo_clear()")
        fresh, once = count(), prepared(cached, QUERIES["join"].format("$1"))
        result["join, prepared, miss"] = missing(
            db, partial(counter.profile, cached, lambda _: once(next(fresh)), repeats), repeats)
    return result


def measure(plan: Plan) -> Report:
    """a statement's hit and miss, and auto where nothing repeats"""
    with loaded(plan, tables(plan, "watched")) as cluster:
        with started(cluster) as app:
            with caching(app.endpoint, "all").connect() as client:
                for query in QUERIES.values():
                    warm(app.db, client, query)
            of_prepared = hits(plan, app, "prepared", ["join"])
            of_simple = hits(plan, app, "simple", list(QUERIES))
            costs = misses(plan.finer(MORE_ROUNDS), app)
            unique = nothing_repeats(plan, app)
        counts = profiles(cluster)

    return Report("Statements", [
        paragraph(f"""The join is the function's query, sent as a statement, for {KEYS} customers.
                  The plain clients do not load ashmemo. Hits and misses have
                  `ashmemo.statements = all`."""),
        comparison(of_prepared, "a second, prepared", FLOOR, f"of `{FLOOR}`"),
        comparison(of_simple, "a second, unprepared", FLOOR, f"of `{FLOOR}`"),
        table(["counted by callgrind", "instructions", "runs of the planner"],
              [[what, figure(each.instructions), figure(each.plannings)]
               for what, each in counts.items()]),
        paragraph(f"""For a miss, one client sends the prepared join with a parameter that never
                  repeats, over as many orders as take about {MISS_MICROSECONDS} µs. The server
                  plans it each time. Its rounds are half as long, and {MORE_ROUNDS} times as many.
                  Then two clients send such statements in `auto`."""),
        comparison(costs, "µs a statement", "plain", "times plain"),
        comparison(unique, "a second, nothing repeats", "no cache", "of no cache"),
    ], [
        Target(f"statements: prepared hit of a join / {FLOOR}",
               ratio(of_prepared["join, hit"], of_prepared[FLOOR]), "at least", 0.85),
        Target("statements: unprepared hit / plain, primary key",
               ratio(of_simple["primary key, hit"], of_simple["primary key, plain"]), "over", 1),
        Target("statements: runs of the planner in an unprepared hit",
               max(counts[f"{name}, unprepared, hit"].plannings for name in QUERIES), "at most", 0),
        Target(f"statements: miss / plain, of {median(costs['plain']):.0f} µs",
               ratio(costs["miss"], costs["plain"]), "at most", 1.15),
        Target("statements: auto / no cache, nothing repeats",
               ratio(unique["auto"], unique["no cache"]), "at least", 0.95),
    ])
