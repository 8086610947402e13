"""COPY and UPDATE of a whole watched table."""

from functools import partial

from ..cache import hitting, settle
from ..errors import require
from ..libpq import Connection
from ..plan import Plan
from ..report import Report, Target, comparison, paragraph
from ..rounds import interleave, ratio

MOST_ROUNDS = 11
CACHED = "SELECT memo_call(order_quantity(1))"


def write(db: Connection, table: str, statement: str) -> float:
    """Time a statement. On the watched table it must end an entry that hit before."""
    if table == "watched":
        for _ in range(2):
            db.run(CACHED)
        hitting(db, partial(db.run, CACHED))
    settle(db)
    db.run("CHECKPOINT")
    seconds = db.time(statement)
    require(db.value(CACHED) == db.value("SELECT order_quantity(1)"),
            f"an entry outlived {statement}")
    return seconds


def measure(plan: Plan) -> Report:
    """COPY and UPDATE of 1,000,000 watched rows"""
    count = plan.size(1_000_000, 20_000)
    rounds = min(plan.rounds, MOST_ROUNDS)
    source = plan.private / "lines.copy"

    with plan.cluster.running(), plan.cluster.scratch_database() as db:
        db.run(f"""
            CREATE TABLE unwatched (id integer PRIMARY KEY, order_id integer, quantity integer)
            WITH (autovacuum_enabled = off);
            CREATE INDEX ON unwatched (order_id);
            CREATE TABLE watched (LIKE unwatched INCLUDING ALL) WITH (autovacuum_enabled = off);
            CREATE FUNCTION order_quantity(integer) RETURNS bigint LANGUAGE plpgsql STABLE
            AS $$ BEGIN RETURN (SELECT sum(quantity) FROM watched WHERE order_id = $1); END $$;
            COPY (SELECT id, id / 5, 1 FROM generate_series(1, {count}) id) TO '{source}'""")

        def rates(table: str) -> dict[str, float]:
            result = {"COPY": count / write(db, table, f"COPY {table} FROM '{source}'"),
                      "UPDATE": count / write(db, table, f"UPDATE {table} SET quantity = 2")}
            db.run(f"TRUNCATE {table}")
            return result

        samples = interleave(rounds, {table: partial(rates, table)
                                      for table in ("unwatched", "watched")}, warm_up=False)

    blocks = [paragraph(f"""Each statement writes {count:,} rows of a table with two indexes, which
                        is watched by one column. There are {rounds} rounds.""")]
    targets = []
    for verb in "COPY", "UPDATE":
        of_verb = {table: [sample[verb] for sample in values] for table, values in samples.items()}
        blocks.append(comparison(of_verb, f"rows a second, {verb}", "unwatched", "of unwatched"))
        targets.append(Target(f"bulk: {verb}, watched / unwatched",
                              ratio(of_verb["watched"], of_verb["unwatched"]), "at least", 0.85))
    return Report("Bulk writes", blocks, targets)
