"""A cached view against a materialized one."""

from functools import partial

from ..cache import settle
from ..errors import require
from ..pgbench import Loads
from ..plan import Plan
from ..report import Report, Target, comparison, paragraph
from ..rounds import interleave, ratio

QUERY = ("SELECT customer_id, count(*) AS sales, sum(cents) AS total FROM sales "
         "GROUP BY customer_id ORDER BY customer_id")
READS = {"sent to the client": "SELECT * FROM {}",
         "summed in the server": "SELECT sum(total) FROM {}"}


def measure(plan: Plan) -> Report:
    """reading a cached view of 10,000 rows"""
    endpoint = plan.cluster.endpoint("scratch")
    blocks = [paragraph(f"One client reads all {plan.customers:,} rows, of three columns.")]
    targets = []

    with plan.cluster.running(), plan.cluster.scratch_database() as db, Loads(plan) as loads:
        db.run(f"""CREATE TABLE sales AS SELECT id % {plan.customers} AS customer_id, id AS cents
                   FROM generate_series(1, {plan.customers * 10}) id;
                   CREATE MATERIALIZED VIEW stored AS {QUERY}""")
        db.run(f"SELECT memo_view('cached', '{QUERY}')")
        db.run("VACUUM ANALYZE")
        for view in "stored", "cached", "cached", "cached":
            require(db.run(f"SELECT * FROM {view} ORDER BY 1") == db.run(QUERY),
                    f"the {view} view has wrong rows")
        settle(db)

        for how, read in READS.items():
            stored = loads.start(endpoint, {read.format("stored"): 1}, clients=1)
            cached = loads.start(endpoint.loading(), {read.format("cached"): 1}, clients=1)
            rates = interleave(plan.rounds, {"materialized view": stored.rate,
                                             "cached view": partial(cached.rate_of_hits, db)})
            blocks.append(comparison(rates, f"reads a second, {how}", "materialized view", "ratio"))
            targets.append(Target(f"view: speed of cached / materialized, {how}",
                                  ratio(rates["cached view"], rates["materialized view"]),
                                  "at least", 1))
    return Report("A cached view", blocks, targets)
