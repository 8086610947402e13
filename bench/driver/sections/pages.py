"""A page's cost, by its place in the result and by the result's size."""

from functools import partial

from ..cache import hitting, settle
from ..errors import require
from ..libpq import Connection
from ..plan import Plan
from ..report import Report, Target, comparison, paragraph
from ..rounds import interleave, ratio

PAGE_SIZE = 50


def page(rows: int, size: int, after: str = "NULL") -> str:
    return (f"memo_page('SELECT * FROM items WHERE id <= {rows}', ARRAY['price DESC', 'id'], "
            f"{size}, {after})")


def checked_page(db: Connection, rows: int, offset: int) -> str:
    """The call for the page at an offset, compared with the plain query."""
    after = "NULL"
    if offset > 0:
        cursor = db.value(f"SELECT cursor FROM {page(rows, offset)} OFFSET {offset - 1}")
        after = f"'{cursor}'"
    call = page(rows, PAGE_SIZE, after)
    expected = db.run(f"""SELECT to_jsonb(page) FROM (
                              SELECT * FROM items WHERE id <= {rows} ORDER BY price DESC, id
                              LIMIT {PAGE_SIZE} OFFSET {offset}) page""")
    for _ in range(2):
        require(db.run(f"SELECT item FROM {call}") == expected, f"{call} gives wrong rows")
    return call


def measure(plan: Plan) -> Report:
    """the last page of 1,000,000 rows, the first, and a page of 10,000 rows"""
    many, few = plan.size(1_000_000, 20_000), plan.size(10_000, 200)
    first, last, small = (f"first page of {many:,} rows", f"last page of {many:,} rows",
                          f"middle page of {few:,} rows")

    with plan.cluster.running(), plan.cluster.scratch_database() as db:
        db.run(f"""CREATE TABLE items WITH (autovacuum_enabled = off) AS
                   SELECT id, id % 9973 AS price, 'item ' || id AS name
                   FROM generate_series(1, {many}) id""")
        db.run("VACUUM ANALYZE items")
        calls = {small: checked_page(db, few, few // 2), first: checked_page(db, many, 0),
                 last: checked_page(db, many, many - PAGE_SIZE)}
        settle(db)

        def cost(call: str) -> float:
            sql = f"SELECT count(*) FROM {call}"
            return hitting(db, partial(db.time, sql, plan.moment)) * 1e6

        costs = interleave(plan.rounds, {name: partial(cost, call) for name, call in calls.items()})

    return Report("Pages", [
        paragraph(f"One client has the server count a page of {PAGE_SIZE} rows, unprepared."),
        comparison(costs, "µs a page", first, "times the first"),
    ], [
        Target("pages: last page / first", ratio(costs[last], costs[first]), "at most", 2),
        Target(f"pages: last page / page of {few:,} rows", ratio(costs[last], costs[small]),
               "at most", 2),
    ])
