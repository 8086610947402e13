"""Memory: of an entry, of the shared tier, and of a backend.

With dynamic_shared_memory_type = mmap each segment is a file, so its size is known without
asking ashmemo.
"""

from dataclasses import dataclass
from functools import partial

from ..cache import hitting, missing, settle
from ..errors import require
from ..libpq import Connection
from ..plan import Plan
from ..report import Report, Target, paragraph
from ..workload import MEMO_CALL, open_shop, total_function, warm

MEGABYTE = 2**20
STEP = 50
FILLER_BYTES = 1000
FILLER_BATCHES = 20
FLAT_KB = 256
PRIVATE_KB = r"substring(pg_read_file('/proc/self/status') FROM 'RssAnon:\s*(\d+)')::integer"


@dataclass(frozen=True)
class Level:
    entries: int
    reported: int
    segments: int


def segment_bytes(plan: Plan) -> int:
    return sum(path.stat().st_size for path in (plan.cluster.data / "pg_dynshmem").iterdir())


def settings(megabytes: int) -> dict[str, str]:
    return {"dynamic_shared_memory_type": "mmap", "ashmemo.memory": f"{megabytes}MB",
            "ashmemo.flush_interval": "1h"}


def entry_bytes(plan: Plan) -> tuple[float, float]:
    """A customer total's size by memo_memory_used(), and by the growth of the segments."""
    levels = []
    with open_shop(plan, settings(32)) as db:
        # The same query, but for more keys than there are customers.
        db.run("DROP FUNCTION IF EXISTS customer_total")
        db.run(total_function("customer_total", "watched", f"$1 % {plan.customers}"))
        for entries in range(0, plan.size(20_000, 6000), STEP):
            missing(db, partial(db.run, f"""SELECT count(memo_call(customer_total(c)))
                                FROM generate_series({entries}, {entries + STEP - 1}) c"""), STEP)
            levels.append(Level(entries + STEP, db.number("SELECT memo_memory_used()"),
                                segment_bytes(plan)))
        hitting(db, partial(db.run, f"""SELECT count(memo_call(customer_total(c)))
                            FROM generate_series(0, {levels[-1].entries - 1}) c"""))

    # Segments come in large steps, so compare two moments at which they were full.
    full = [level for level, after in zip(levels, levels[1:]) if after.segments > level.segments]
    require(len(full) >= 2, "the segments grew too seldom to measure")
    first, last = full[0], full[-1]
    added = last.entries - first.entries
    return (last.reported - first.reported) / added, (last.segments - first.segments) / added


def overfilled_bytes(plan: Plan, megabytes: int) -> int:
    """The most that the segments grow while twice as many entries arrive as could fit."""
    batch = 2 * megabytes * MEGABYTE // FILLER_BYTES // FILLER_BATCHES
    call = f"memo_call(md5(rpad(i::text, {FILLER_BYTES})))"
    with plan.cluster.running(settings(megabytes)):
        before = peak = segment_bytes(plan)
        with plan.cluster.scratch_database() as db:
            for first in range(0, FILLER_BATCHES * batch, batch):
                missing(db, partial(db.run, f"""SELECT count({call})
                                    FROM generate_series({first}, {first + batch - 1}) i"""), batch)
                peak = max(peak, segment_bytes(plan))
    return peak - before


def growth_in_one_query(plan: Plan, db: Connection, calls: int) -> int:
    """The backend's private kB from the first tenth of the calls to the last."""
    call = MEMO_CALL.format(f"i % {plan.customers}")
    row = hitting(db, partial(db.run, f"""
        SELECT count({call}), max({PRIVATE_KB}) FILTER (WHERE i = {calls // 10}),
               max({PRIVATE_KB}) FILTER (WHERE i = {calls})
        FROM (SELECT generate_series(1, {calls}) i) rows"""), calls)[0]
    return int(row[2]) - int(row[1])


def growth_over_statements(plan: Plan, db: Connection, statements: int) -> int:
    def private_kb_after(count: int) -> int:
        for i in range(count):
            db.run(f"SELECT {MEMO_CALL.format(i % plan.customers)}")
        return db.number(f"SELECT {PRIVATE_KB}")

    before = private_kb_after(statements // 10)
    return hitting(db, partial(private_kb_after, statements), statements) - before


def measure(plan: Plan) -> Report:
    """the size of an entry, the bound of the shared tier, a backend's growth"""
    megabytes = plan.size(32, 4)
    calls, statements = plan.size(10_000_000, 100_000), plan.size(100_000, 1000)
    reported, real = entry_bytes(plan)
    overfilled = overfilled_bytes(plan, megabytes)
    with open_shop(plan) as db:
        warm(plan, db, MEMO_CALL)
        settle(db)
        with plan.shop.loading().connect() as fresh:
            in_query = growth_in_one_query(plan, fresh, calls)
        with plan.shop.loading().connect() as fresh:
            over_statements = growth_over_statements(plan, fresh, statements)

    return Report("Memory", [
        paragraph("""The entry is a customer's total, which depends on the customer's 20 orders and
                  on their lines. The growth of the shared
                  segments includes the hash table and the allocator's slack. A backend's memory is
                  its private resident set."""),
    ], [
        Target("memory: bytes an entry, by memo_memory_used()", reported, "under", 1024),
        Target("memory: bytes an entry, by the segments' growth", real, "under", 1024),
        Target(f"memory: MB of segments, overfilled, ashmemo.memory = {megabytes}MB",
               overfilled / MEGABYTE, "at most", megabytes),
        Target(f"memory: kB a backend grows over {calls:,} calls in one query", in_query,
               "at most", FLAT_KB),
        Target(f"memory: kB a backend grows over {statements:,} statements", over_statements,
               "at most", FLAT_KB),
    ])
