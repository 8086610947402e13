"""What a miss adds to the plain call."""

from functools import partial

from ..cache import hitting, missing, settle
from ..errors import require
from ..plan import Plan
from ..report import Report, Target, comparison, paragraph
from ..rounds import interleave, ratio
from ..workload import MEMO_CALL, UNCACHED, open_shop


def measure(plan: Plan) -> Report:
    """a miss, storing included, against the plain call"""
    calls = plan.customers // 5

    def query(call: str) -> str:
        return f"SELECT sum({call.format('c')}) FROM generate_series(0, {calls - 1}) c"

    with open_shop(plan) as db, plan.shop.connect() as plain:
        def plain_cost() -> float:
            return plain.time(query(UNCACHED)) / calls * 1e6

        def miss_cost(until_flushed: bool) -> float:
            db.run("SELECT memo_clear()")
            db.run("SELECT memo_sweep()")
            settle(db)
            seconds = missing(db, partial(db.time, query(MEMO_CALL)), calls)
            if until_flushed:
                seconds += db.time("SELECT memo_flush()")
            require(hitting(db, partial(db.value, query(MEMO_CALL)), calls) == expected,
                    "the stored totals are wrong")
            settle(db)
            return seconds / calls * 1e6

        expected = plain.value(query(UNCACHED))
        costs = interleave(plan.rounds, {
            "plain call": plain_cost,
            "miss": partial(miss_cost, False),
            "miss, and waiting for memo_flush()": partial(miss_cost, True),
        })

    return Report("A miss", [
        paragraph(f"""One query makes {calls:,} calls on an empty cache. A miss includes recording
                  the reads and storing the entry in shared memory. The last row adds the worker's
                  write to the table, for which no caller has to wait."""),
        comparison(costs, "µs a call", "plain call", "times the plain call"),
    ], [Target("miss: time / plain call", ratio(costs["miss"], costs["plain call"]),
               "at most", 1.15)])
