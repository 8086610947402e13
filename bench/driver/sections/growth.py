"""Time and memory at ten times the usual size of each input."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from itertools import count
from statistics import median

from ..cache import hitting, missing
from ..cluster import ROOMY
from ..errors import require
from ..libpq import Connection
from ..plan import Plan
from ..report import LINEAR, Report, Target, figure, paragraph, table
from ..rounds import interleave, ratio

SETUP = """
    CREATE TABLE noise WITH (autovacuum_enabled = off) AS
    SELECT string_agg(md5(i::text), '') AS text FROM generate_series(1, 32000) i;
    CREATE FUNCTION key_length(n integer, key text) RETURNS integer LANGUAGE plpgsql STABLE
    AS 'BEGIN RETURN octet_length(key); END';
    CREATE FUNCTION value_of(n integer, size integer) RETURNS text LANGUAGE plpgsql STABLE
    AS 'BEGIN RETURN (SELECT substr(text, 1, size) FROM noise); END';
    CREATE FUNCTION echo(n integer, size integer) RETURNS integer LANGUAGE plpgsql STABLE
    AS 'BEGIN RETURN size; END';
    CREATE FUNCTION depth(n integer, levels integer) RETURNS integer LANGUAGE plpgsql STABLE
    AS 'BEGIN RETURN CASE levels WHEN 1 THEN 1 ELSE depth(n, levels - 1) + 1 END; END'"""


@dataclass(frozen=True)
class Dimension:
    usual: int
    call: str  # gives {size}, and has an entry for each n


DIMENSIONS = {
    "key size, bytes": Dimension(
        10_000, "memo_call(key_length(n, (SELECT substr(text, 1, {size}) FROM noise)))"),
    "value size, bytes": Dimension(100_000, "octet_length(memo_call(value_of(n, {size})))"),
    "tags": Dimension(10, """memo_call(echo(n, {size}),
        tags => ARRAY(SELECT 'tag ' || t FROM generate_series(1, {size}) t))"""),
    "page size": Dimension(100, """(SELECT count(*) FROM memo_page(
        'SELECT i, $1::integer AS n FROM generate_series(1, {size}) i', ARRAY['i'], {size},
        params => ARRAY[n::text]))"""),
    "nesting": Dimension(20, "depth(n, {size})"),
}
QUANTITIES = "µs a miss", "µs a hit", "bytes stored"


def sample(db: Connection, call: str, size: int, firsts: Iterator[int],
           calls: int, at_least: float) -> tuple[float, ...]:
    """The QUANTITIES, for calls that have not been made before."""
    first = next(firsts)
    sql = (f"SELECT sum({call.format(size=size)}) "
           f"FROM generate_series({first}, {first + calls - 1}) n")
    before = db.number("SELECT memo_memory_used()")
    miss = missing(db, partial(db.time, sql), calls)
    stored = db.number("SELECT memo_memory_used()") - before
    require(db.number(sql) == size * calls, f"wrong result from {sql}")
    hit = hitting(db, partial(db.time, sql, at_least), calls)
    return miss / calls * 1e6, hit / calls * 1e6, stored / calls


def measure(plan: Plan) -> Report:
    """ten times the usual key size, value size, tags, page size and nesting"""
    calls = plan.size(20, 2)
    at_least = plan.moment / 5
    firsts = count(0, calls)
    rows, targets = [], []

    with plan.cluster.running(ROOMY), plan.cluster.scratch_database() as db:
        db.run(SETUP)
        db.run("SELECT memo_wrap('depth')")
        for _ in range(3):
            db.run("SELECT memo_call(value_of(-1, 1))")

        for name, dimension in DIMENSIONS.items():
            samples = interleave(plan.rounds, {
                figure(size): partial(sample, db, dimension.call, size, firsts, calls, at_least)
                for size in (dimension.usual, 10 * dimension.usual)})
            series = {size: [list(values) for values in zip(*rounds)]
                      for size, rounds in samples.items()}
            rows += [[name, size, *(figure(median(values)) for values in quantities)]
                     for size, quantities in series.items()]
            usual, tenfold = series.values()
            miss, hit, stored = map(ratio, tenfold, usual)
            subject = name.partition(",")[0]
            targets += [Target(f"growth: {subject}, time", max(miss, hit), "at most", LINEAR),
                        Target(f"growth: {subject}, memory", stored, "at most", LINEAR)]

    return Report("Ten times the usual size", [
        paragraph("""Linear growth makes ten times the size cost at most ten times as much; the
                  bound leaves room for noise. Time is the miss or the hit, whichever grows more,
                  and memory is what a call adds to the shared tier."""),
        table(["", "size", *QUANTITIES], rows),
    ], targets)
