"""A dashboard's totals under writes, against the plain view and what users build by hand."""

import time
from contextlib import nullcontext
from functools import partial
from statistics import mean

from ..cache import settle
from ..clients import UNTIMED_TRANSACTIONS, microseconds, steady_reader, steady_writer, until_hit
from ..errors import require
from ..libpq import Connection
from ..pgbench import Load, Loads, Outcome
from ..plan import Plan
from ..report import Report, Target, comparison, paragraph
from ..rounds import interleave, ratio
from ..sites import Contenders, Samples, Site, site

STORES, REGIONS = 1000, 100
WRITES_A_SECOND, READS_A_SECOND, MANY_WRITERS = 1000, 10, 8
PLAIN, OURS, LARGE = "plain view", "ashmemo", "ashmemo, ten times the rows"
TRIGGER, MATERIALIZED = "summary table kept by a trigger", "materialized view, refreshed"
PG_IVM = "pg_ivm"

# Each contender has its own table of sales, and a relation to read.
SALES = {PLAIN: "plain_sales", OURS: "cached_sales", LARGE: "large_sales", TRIGGER: "kept_sales",
         PG_IVM: "ivm_sales", MATERIALIZED: "stored_sales"}
READ = {name: f"SELECT region, sales, cents FROM {sales}_totals ORDER BY region"
        for name, sales in SALES.items()}
READ[MATERIALIZED] = f"REFRESH MATERIALIZED VIEW stored_sales_totals; {READ[MATERIALIZED]}"

# How each makes that relation.
MEMO_VIEW = "SELECT memo_view('{totals}', '{query}')"
CREATE = {
    PLAIN: "CREATE VIEW {totals} AS {query}",
    OURS: MEMO_VIEW,
    LARGE: MEMO_VIEW,
    MATERIALIZED: "CREATE MATERIALIZED VIEW {totals} AS {query}",
    PG_IVM: "CREATE EXTENSION pg_ivm; SELECT pgivm.create_immv('{totals}', '{query}')",
    TRIGGER: """
        CREATE TABLE {totals} WITH (fillfactor = 10) AS {query};
        ALTER TABLE {totals} ADD PRIMARY KEY (region);
        CREATE FUNCTION add_sale() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
            UPDATE {totals} SET sales = sales + 1, cents = cents + NEW.cents
            WHERE region = (SELECT region FROM stores WHERE id = NEW.store);
            RETURN NULL;
        END $$;
        CREATE TRIGGER add_sale AFTER INSERT ON kept_sales
        FOR EACH ROW EXECUTE FUNCTION add_sale()""",
}


def query(sales: str) -> str:
    return (f"SELECT s.region, count(*) AS sales, sum(cents) AS cents FROM {sales} "
            "JOIN stores s ON s.id = store GROUP BY s.region")


def row_count(plan: Plan) -> int:
    return plan.size(1_000_000, 10_000)


def schema(rows: int, names: list[str]) -> str:
    return f"""
        CREATE TABLE stores (id integer PRIMARY KEY, region integer);
        INSERT INTO stores SELECT i, i % {REGIONS} FROM generate_series(0, {STORES - 1}) i;
        """ + "".join(f"""
        CREATE TABLE {SALES[name]} WITH (autovacuum_enabled = off) AS
        SELECT i % {STORES} AS store, i % 9973 AS cents
        FROM (SELECT generate_series(1, {10 * rows if name == LARGE else rows}) i) numbers;
        {CREATE[name].format(totals=f"{SALES[name]}_totals", query=query(SALES[name]))};"""
        for name in names)


def write_script(name: str) -> str:
    return f"\\set store random(0, {STORES - 1})\nINSERT INTO {SALES[name]} VALUES (:store, 100)"


def check(db: Connection, *names: str) -> None:
    for name in names:
        db.run("BEGIN ISOLATION LEVEL REPEATABLE READ")
        is_right = db.run(READ[name]) == db.run(f"{query(SALES[name])} ORDER BY 1")
        db.run("COMMIT")
        require(is_right, f"{name} has wrong totals")


def after_one_write(plan: Plan, db: Connection, names: list[str]) -> Samples:
    def cost(name: str) -> float:
        times = []
        for store in range(50):
            db.run(f"INSERT INTO {SALES[name]} VALUES ({store}, 100)")
            times.append(microseconds(partial(db.run, READ[name])))
            if sum(times) > 1e6 * plan.moment:
                break
        return mean(times)

    return interleave(plan.rounds, {name: partial(cost, name) for name in names})


def under_writes(plan: Plan, app: Site) -> Samples:
    def cost(name: str) -> float:
        app.db.run(READ[name])
        with (steady_writer(plan, app.endpoint, write_script(name), WRITES_A_SECOND),
              steady_reader(app.db, READ[name], READS_A_SECOND) as times):
            time.sleep(plan.seconds)
        settle(app.db)
        return mean(times)

    return interleave(plan.rounds, {name: partial(cost, name) for name in (PLAIN, OURS, TRIGGER)},
                      warm_up=False)


def steady_writes(plan: Plan, app: Site) -> Samples:
    """The writes of under_writes(), as a rate over the time that they take."""
    def rate(name: str) -> float:
        if name != PLAIN:
            app.db.run(READ[name])
        with (steady_writer(plan, app.endpoint, write_script(name), WRITES_A_SECOND) as achieved,
              nullcontext() if name == PLAIN
              else steady_reader(app.db, READ[name], READS_A_SECOND)):
            time.sleep(plan.seconds)
            microseconds_each = achieved().microseconds
        settle(app.db)
        return 1e6 / microseconds_each

    return interleave(plan.rounds, {"unwatched": partial(rate, PLAIN), OURS: partial(rate, OURS)},
                      warm_up=False)


def writers(plan: Plan, app: Site, peer: str, clients: int, commit: str) -> Samples:
    def rate_with_reader(name: str, load: Load) -> float:
        def run_round() -> Outcome:
            with steady_reader(app.db, READ[name], READS_A_SECOND):
                return load.run()

        app.db.run(READ[name])
        return app.charged(run_round)

    with Loads(plan) as loads:
        def start(name: str) -> Load:
            return loads.start(app.endpoint.setting("synchronous_commit", commit),
                               {write_script(name): 1}, clients)

        contenders: Contenders = {"unwatched": start(PLAIN).rate}
        contenders |= {name: partial(rate_with_reader, name, start(name)) for name in (OURS, peer)}
        rates = interleave(plan.rounds, contenders, warm_up=False)
    return rates


def measure(plan: Plan) -> Report:
    """totals that are brought up to date, against a trigger and a materialized view"""
    rows, names = row_count(plan), [PLAIN, OURS, LARGE, TRIGGER, MATERIALIZED]
    with site(plan, schema(rows, names)) as app:
        for name in OURS, LARGE:
            until_hit(app.db, app.db, READ[name])
        settle(app.db)
        once = after_one_write(plan, app.db, names)
        check(app.db, OURS, LARGE, TRIGGER)
        steady, paced = under_writes(plan, app), steady_writes(plan, app)
        rates = {(clients, commit): writers(plan, app, TRIGGER, clients, commit)
                 for clients, commit in ((2, "off"), (MANY_WRITERS, "off"), (MANY_WRITERS, "on"))}
        check(app.db, OURS, TRIGGER)

    return Report("Totals under writes", [
        paragraph(f"""The view joins {rows:,} sales to {STORES:,} stores, and counts and sums them
                  for {REGIONS} regions. A write inserts one sale. Reads are unprepared, and include
                  the round trip. The bound on growth leaves a tenth for noise."""),
        comparison(once, "µs a read after one write", OURS, "times ashmemo"),
        comparison(steady, f"µs a read, {WRITES_A_SECOND:,} writes and {READS_A_SECOND} reads "
                           "a second", OURS, "times ashmemo"),
        paragraph(f"""Writers are timed first at that pace, with `synchronous_commit` off and
                  without their pauses or a connection's first {UNTIMED_TRANSACTIONS} writes. Then
                  they go as fast as they can. The unwatched table has no reader, and the others
                  have {READS_A_SECOND} reads a second."""),
        comparison(paced, f"writes a second of writing, at {WRITES_A_SECOND:,} a second",
                   "unwatched", "of unwatched"),
        *(comparison(values, f"writes a second, {clients} writers, synchronous_commit {commit}",
                     "unwatched", "of unwatched") for (clients, commit), values in rates.items()),
    ], [
        Target("totals: speed after one write / plain", ratio(once[PLAIN], once[OURS]),
               "at least", 100),
        Target("totals: growth of that read at ten times the rows", ratio(once[LARGE], once[OURS]),
               "at most", 1.1),
        Target("totals: speed under steady writes / plain", ratio(steady[PLAIN], steady[OURS]),
               "at least", 20),
        Target("totals: paced writers / unwatched", ratio(paced[OURS], paced["unwatched"]),
               "at least", 0.85),
        Target("totals: writers / unwatched",
               ratio(rates[2, "off"][OURS], rates[2, "off"]["unwatched"]), "at least", 0.85),
        *(Target(f"totals: {clients} writers / the trigger's, synchronous_commit {commit}",
                 ratio(values[OURS], values[TRIGGER]), "over", 1)
          for (clients, commit), values in rates.items() if clients == MANY_WRITERS),
    ])
