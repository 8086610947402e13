"""The shop that most sections share.

Its tables exist twice. Cached calls read the schema "watched". Nothing cached ever reads the
schema "plain", so that is what writers and peers would have without ashmemo.
"""

import hashlib
from collections.abc import Iterator
from contextlib import contextmanager

from .cache import settle
from .errors import require
from .libpq import Connection
from .plan import Plan

ORDERS_PER_CUSTOMER = 20
LINES_PER_ORDER = 5

# Each takes an expression for the customer.
FLOOR = "empty_function({})"
UNCACHED = "watched.customer_total({})"
MEMO_CALL = "memo_call(watched.customer_total({}))"
WRAPPED = "wrapped.customer_total({})"


def total_query(schema: str, customer: str) -> str:
    return (f"SELECT sum(l.quantity * l.cents) FROM {schema}.orders o "
            f"JOIN {schema}.lines l ON l.order_id = o.id WHERE o.customer_id = {customer}")


def total_function(name: str, schema: str, customer: str = "$1") -> str:
    return (f"CREATE FUNCTION {name}(integer) RETURNS bigint LANGUAGE plpgsql STABLE "
            f"AS $$ BEGIN RETURN ({total_query(schema, customer)}); END $$;")


def update_line(schema: str, line: object) -> str:
    return f"UPDATE {schema}.lines SET quantity = quantity % 9 + 1 WHERE id = {line}"


def line_count(plan: Plan) -> int:
    return plan.customers * ORDERS_PER_CUSTOMER * LINES_PER_ORDER


def unread_write_script(plan: Plan) -> str:
    """It updates a line of the one customer that no reader asks for."""
    return (f"\\set line {plan.customers} + {plan.customers + 1} * "
            f"random(0, {ORDERS_PER_CUSTOMER * LINES_PER_ORDER - 1})\n"
            f"{update_line('watched', ':line')}")


def pick_customer(plan: Plan) -> str:
    return f"\\set customer random(0, {plan.customers - 1})\n"


def read_script(plan: Plan, call: str) -> str:
    return f"{pick_customer(plan)}SELECT {call.format(':customer')}"


def write_script(plan: Plan, schema: str) -> str:
    return f"\\set line random(0, {line_count(plan) - 1})\n{update_line(schema, ':line')}"


def totals(plan: Plan, db: Connection, call: str) -> list[str]:
    return db.column(f"SELECT {call.format('c')} FROM generate_series(0, {plan.customers - 1}) c")


def true_totals(plan: Plan, db: Connection) -> list[str]:
    return db.column(f"""SELECT sum(l.quantity * l.cents)
                         FROM watched.orders o JOIN watched.lines l ON l.order_id = o.id
                         WHERE o.customer_id < {plan.customers}
                         GROUP BY o.customer_id ORDER BY o.customer_id""")


def warm(plan: Plan, db: Connection, *calls: str) -> None:
    """Call for every customer, and compare with one plain query over all of them."""
    expected = true_totals(plan, db)
    for call in calls:
        require(totals(plan, db, call) == expected, f"{call.format('c')} gives wrong totals")


def tables(plan: Plan, schema: str) -> str:
    customers = plan.customers + 1
    orders = customers * ORDERS_PER_CUSTOMER
    return f"""
        CREATE SCHEMA {schema};
        CREATE TABLE {schema}.orders WITH (autovacuum_enabled = off) AS
        SELECT id, id % {customers} AS customer_id FROM generate_series(0, {orders - 1}) id;
        CREATE TABLE {schema}.lines WITH (autovacuum_enabled = off, fillfactor = 90) AS
        SELECT id, id % {orders} AS order_id, id % 7 + 1 AS quantity, id % 9973 + 50 AS cents
        FROM generate_series(0, {orders * LINES_PER_ORDER - 1}) id;
        ALTER TABLE {schema}.orders ADD PRIMARY KEY (id);
        ALTER TABLE {schema}.lines ADD PRIMARY KEY (id);
        CREATE INDEX ON {schema}.orders (customer_id);
        CREATE INDEX ON {schema}.lines (order_id);
        {total_function(f"{schema}.customer_total", schema)}"""


def install(db: Connection) -> None:
    """Start from a new installation: a kept cluster may have one of another build."""
    db.run("DROP SCHEMA IF EXISTS wrapped CASCADE")
    db.run("DROP EXTENSION IF EXISTS ashmemo")
    db.run("CREATE EXTENSION ashmemo")
    db.run(f"CREATE SCHEMA wrapped; {total_function('wrapped.customer_total', 'watched')}")
    db.run("SELECT memo_wrap('wrapped.customer_total')")


def load(plan: Plan, keep: bool) -> None:
    """Make the cluster and the shop, unless the same ones are there and may be kept."""
    sql = f"""{tables(plan, "watched")} {tables(plan, "plain")}
              CREATE FUNCTION empty_function(integer) RETURNS bigint LANGUAGE c STABLE STRICT
              AS '{plan.work}/floor.so', 'bench_floor'"""
    digest = hashlib.sha256(sql.encode()).hexdigest()
    stamp = plan.cluster.data / "bench_workload"
    is_loaded = keep and stamp.exists() and stamp.read_text() == digest

    if not is_loaded:
        plan.cluster.create()
    with plan.cluster.running():
        if not is_loaded:
            with plan.cluster.endpoint("postgres").connect() as admin:
                admin.run("CREATE DATABASE shop")
        with plan.shop.connect() as db:
            if not is_loaded:
                db.run(sql)
            install(db)
            db.run("VACUUM ANALYZE")
    stamp.write_text(digest)


@contextmanager
def open_shop(plan: Plan, settings: dict[str, str] | None = None) -> Iterator[Connection]:
    """Start the server, and have a first call attach the watches, as it would for a user."""
    with plan.cluster.running(settings), plan.shop.loading().connect() as db:
        db.run("VACUUM")
        for _ in range(3):
            db.run(f"SELECT {MEMO_CALL.format(0)}")
        watches = db.column("SELECT relation FROM memo_watched ORDER BY relation::text")
        require(watches == ["watched.lines", "watched.orders"],
                f"the shop is not watched: {watches}")
        settle(db)
        yield db
