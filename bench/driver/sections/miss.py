"""What a miss adds to the plain call."""

from functools import partial
from statistics import median

from ..cache import hitting, missing, settle
from ..errors import require
from ..libpq import Connection
from ..plan import Plan
from ..report import Report, Target, comparison, paragraph
from ..rounds import interleave, ratio
from ..workload import UNCACHED, open_shop, total_function

TARGET_MICROSECONDS = 300
STRIDE = 7919


def query(plan: Plan, call: str, calls: int) -> str:
    """Its customers are scattered, as those of the other sections' clients are."""
    customer = f"c * {STRIDE} % {plan.customers}"
    return f"SELECT sum({call.format(customer)}) FROM generate_series(0, {calls - 1}) c"


def costs_of(plan: Plan, db: Connection, plain: Connection, call: str,
             calls: int) -> dict[str, list[float]]:
    cached = query(plan, f"memo_call({call})", calls)
    uncached = query(plan, call, calls)
    expected = plain.value(uncached)

    def prepare(connection: Connection) -> None:
        """The function's time depends much on the processor's caches, so all start alike."""
        db.run("SELECT memo_clear()")
        db.run("SELECT memo_sweep()")
        settle(db)
        connection.run(uncached)

    def plain_cost() -> float:
        prepare(plain)
        return plain.time(uncached) / calls * 1e6

    def miss_cost(until_flushed: bool) -> float:
        prepare(db)
        seconds = missing(db, partial(db.time, cached), calls)
        if until_flushed:
            seconds += db.time("SELECT memo_flush()")
        require(hitting(db, partial(db.value, cached), calls) == expected,
                "the stored totals are wrong")
        settle(db)
        return seconds / calls * 1e6

    return interleave(plan.rounds, {
        "plain call": plain_cost,
        "miss": partial(miss_cost, False),
        "miss, and waiting for memo_flush()": partial(miss_cost, True),
    })


def measure(plan: Plan) -> Report:
    """a miss, storing included, against the plain call"""
    calls = plan.customers // 5

    with open_shop(plan) as db, plan.shop.connect() as plain:
        one = costs_of(plan, db, plain, UNCACHED, calls)
        customers = max(round(TARGET_MICROSECONDS / median(one["plain call"])), 1)
        members = ", ".join(f"($1 + {i * calls // 2}) % {plan.customers}" for i in range(customers))
        db.run("DROP FUNCTION IF EXISTS group_total")
        db.run(total_function("group_total", "watched", f"ANY (ARRAY[{members}])"))
        several = costs_of(plan, db, plain, "group_total({})", calls // 2)

    return Report("A miss", [
        paragraph("""One query makes many calls on an empty cache. A miss includes recording the
                  reads and storing the entry in shared memory. The last row adds the worker's
                  write to the table, for which no caller has to wait."""),
        comparison(one, "µs a call, one customer", "plain call", "times the plain call"),
        paragraph(f"""The target is for a function of {TARGET_MICROSECONDS} µs, which here is the
                  total of {customers} of the customers, with as many times the keys."""),
        comparison(several, "µs a call", "plain call", "times the plain call"),
    ], [Target("miss: time / plain call", ratio(several["miss"], several["plain call"]),
               "at most", 1.15)])
