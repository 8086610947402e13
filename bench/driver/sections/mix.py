"""How many of the possible hits an application's mix of reads and writes gets.

One client makes a seeded sequence of reads and writes, so the counts do not depend on timing.
"""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from random import Random

from ..clients import until_hit
from ..errors import require
from ..libpq import Connection
from ..plan import Plan
from ..report import Report, Target, figure, paragraph, table
from ..sites import site

CUSTOMERS, PRODUCTS, ORDERS, CATEGORIES, WORDS, CLOSED_MONTHS = 5000, 2000, 30_000, 40, 150, 11
WRITE_SHARE = 0.07

SCHEMA = f"""
    CREATE TABLE customers (id integer PRIMARY KEY, name text, email text, seen_at timestamptz);
    CREATE TABLE products (id integer PRIMARY KEY, category integer, name text, price numeric,
                           stock integer, views integer);
    CREATE TABLE orders (id serial PRIMARY KEY, customer integer, placed_at timestamp, status text);
    CREATE TABLE lines (order_id integer, product integer, quantity integer, price numeric);
    CREATE TABLE reviews (id serial PRIMARY KEY, product integer, customer integer, stars integer,
                          helpful integer);
    INSERT INTO customers
    SELECT i, 'customer ' || i, 'User' || i || '@example.org'
    FROM generate_series(1, {CUSTOMERS}) i;
    INSERT INTO products
    SELECT i, 1 + i % {CATEGORIES}, format('w%sx model %s', 1 + i % {WORDS}, i),
           5 + i * 37 % 9500 / 100.0, 1000, 0
    FROM generate_series(1, {PRODUCTS}) i;
    INSERT INTO orders (customer, placed_at, status)
    SELECT 1 + i * 7 % {CUSTOMERS}, timestamp '2025-01-01' + interval '350 days' * i / {ORDERS},
           CASE WHEN i > {ORDERS - 300} THEN 'open' ELSE 'sent' END
    FROM generate_series(1, {ORDERS}) i;
    INSERT INTO lines
    SELECT 1 + i % {ORDERS}, 1 + i * 13 % {PRODUCTS - 1}, 1 + i % 3, 10
    FROM generate_series(1, {3 * ORDERS}) i;
    INSERT INTO reviews (product, customer, stars, helpful)
    SELECT 1 + i % {PRODUCTS}, 1 + i * 3 % {CUSTOMERS}, 1 + i % 5, 0
    FROM generate_series(1, 20000) i;
    CREATE INDEX ON customers (lower(email));
    CREATE INDEX ON products (category);
    CREATE INDEX ON orders (customer);
    CREATE INDEX ON orders (placed_at);
    CREATE INDEX ON lines (order_id);
    CREATE INDEX ON reviews (product);"""


@dataclass(frozen=True)
class Step:
    """A statement whose $1 is drawn from 1 to `values`, and how often it is taken."""

    name: str
    weight: int
    values: int
    sql: str

    def text(self, value: int) -> str:
        return self.sql.replace("$1", str(value))

    def function(self) -> str:
        return (f"CREATE FUNCTION {self.name}(integer) RETURNS text LANGUAGE plpgsql STABLE AS "
                f"$$ BEGIN RETURN (SELECT json_agg(q) FROM ({self.sql}) q); END $$;"
                f"SELECT memo_wrap('{self.name}(integer)')")


READS = [
    Step("product_by_key", 25, PRODUCTS, "SELECT name, price, stock FROM products WHERE id = $1"),
    Step("customer_by_email", 12, CUSTOMERS, """
        SELECT id, name FROM customers WHERE lower(email) = 'user' || $1 || '@example.org'"""),
    Step("search_by_like", 8, WORDS, """
        SELECT id, name, price FROM products WHERE name LIKE '%w' || $1 || 'x%' ORDER BY id"""),
    Step("search_by_price", 5, 90, """
        SELECT id, name FROM products
        WHERE price BETWEEN $1 AND $1 + 1 AND stock > 0 ORDER BY id"""),
    Step("cheapest_ten", 14, CATEGORIES, """
        SELECT id, name, price FROM products WHERE category = $1 ORDER BY price, id LIMIT 10"""),
    Step("latest_reviews", 14, PRODUCTS, """
        SELECT r.stars, c.name FROM reviews r JOIN customers c ON c.id = r.customer
        WHERE r.product = $1 ORDER BY r.id DESC LIMIT 5"""),
    Step("keyset_page", 5, 100, """
        SELECT id, customer, status FROM orders WHERE id > $1 * 20 ORDER BY id LIMIT 20"""),
    Step("order_history", 12, CUSTOMERS, """
        SELECT o.id, o.status, p.name, l.quantity
        FROM orders o JOIN lines l ON l.order_id = o.id JOIN products p ON p.id = l.product
        WHERE o.customer = $1 ORDER BY 1, 3, 4"""),
    Step("month_report", 3, CLOSED_MONTHS, """
        SELECT p.category, sum(l.quantity * l.price)
        FROM orders o JOIN lines l ON l.order_id = o.id JOIN products p ON p.id = l.product
        WHERE o.placed_at >= make_date(2025, $1, 1) AND o.placed_at < make_date(2025, $1 + 1, 1)
        GROUP BY 1 ORDER BY 1"""),
    Step("open_orders", 2, 1, "SELECT count(*) FROM orders WHERE status = 'open' AND id >= $1"),
]

WRITES = [
    Step("count a view", 35, PRODUCTS, "UPDATE products SET views = views + 1 WHERE id = $1"),
    Step("note a visit", 25, CUSTOMERS, "UPDATE customers SET seen_at = now() WHERE id = $1"),
    Step("count a vote", 10, 20_000, "UPDATE reviews SET helpful = helpful + 1 WHERE id = $1"),
    Step("order", 12, PRODUCTS, """
        INSERT INTO orders (customer, placed_at, status) VALUES ($1, '2025-12-20', 'open');
        INSERT INTO lines VALUES (lastval(), $1, 1, 10);
        UPDATE products SET stock = stock - 1 WHERE id = $1"""),
    Step("send", 8, 1, """
        UPDATE orders SET status = 'sent'
        WHERE id = (SELECT min(id) FROM orders WHERE status = 'open')"""),
    Step("review", 6, PRODUCTS, """
        INSERT INTO reviews (product, customer, stars, helpful) VALUES ($1, $1, 4, 0)"""),
    Step("reprice", 4, PRODUCTS, "UPDATE products SET price = price + 0.5 WHERE id = $1"),
]


def sequence(length: int) -> Iterator[tuple[Step, int]]:
    """Low values are the popular ones, for readers and writers alike."""
    random = Random(1)
    for _ in range(length):
        steps = WRITES if random.random() < WRITE_SHARE else READS
        step = random.choices(steps, [each.weight for each in steps])[0]
        yield step, int((step.values + 1) ** random.random())


def hits_by_calculation(db: Connection) -> Counter[str]:
    return Counter({name: int(hits) for name, hits in db.run(
        "SELECT calculation_name, sum(hits) FROM memo_stats GROUP BY 1")})


def replay(plan: Plan, length: int, as_functions: bool) -> tuple[Counter[str], ...]:
    """Count the reads and the possible hits of each kind, and the hits of each calculation."""
    reads: Counter[str] = Counter()
    possible: Counter[str] = Counter()
    last: dict[tuple[Step, int], list[list[str]]] = {}

    def read(step: Step, value: int) -> str:
        return f"SELECT {step.name}({value})" if as_functions else step.text(value)

    with site(plan, SCHEMA) as app, app.endpoint.loading().connect() as client:
        app.db.run("SET ashmemo.enabled = off")
        if not as_functions:
            client.run("SET ashmemo.statements = 'all'")
        for step in READS:
            app.db.run(step.function())
        for step in READS:
            until_hit(app.db, client, read(step, 1))
            last[step, 1] = client.run(read(step, 1))
        before = hits_by_calculation(app.db)

        for step, value in sequence(length):
            if step in WRITES:
                client.run(step.text(value))
                continue
            answer = client.run(read(step, value))
            require(answer == app.db.run(read(step, value)), f"a wrong answer: {read(step, value)}")
            reads[step.name] += 1
            possible[step.name] += last.get((step, value)) == answer
            last[step, value] = answer
        return reads, possible, hits_by_calculation(app.db) - before


def measure(plan: Plan) -> Report:
    """an application's mix: its share of the possible hits"""
    length = plan.size(8000, 500)
    reads, possible, hits = replay(plan, length, as_functions=True)
    _, possible_statements, statement_hits = replay(plan, length, as_functions=False)

    return Report("An application's share of the possible hits", [
        paragraph(f"""One client sends a shop {length:,} seeded requests with skewed keys, of which
                  {WRITE_SHARE:.0%} write. Of the writes, 70% are counters and timestamps. A hit is
                  possible if a read's result equals that of the same call's last read. Every answer
                  is compared with the plain one. The table is for wrapped functions; the same
                  requests are then sent as plain statements, with `ashmemo.statements = all`."""),
        table(["read", "calls", "possible hits", "hits"],
              [[step.name.replace("_", " "),
                *(figure(counts[step.name]) for counts in (reads, possible, hits))]
               for step in READS]),
    ], [
        Target("mix: hits / possible hits, functions", hits.total() / possible.total(),
               "at least", 0.90),
        Target("mix: hits / possible hits, statements",
               statement_hits.total() / possible_statements.total(), "at least", 0.90),
    ])
