"""What writers pay on a table of which entries read eight columns."""

from functools import partial

from ..cache import settle
from ..clients import until_hit
from ..errors import require
from ..pgbench import Loads
from ..plan import Plan
from ..report import Report, Target, comparison, paragraph
from ..rounds import interleave, ratio
from ..sites import Contenders, Samples, Site, site

# A round is long enough for the worker's pruning to fall within it.
STRETCH = 2
ENTRIES = 1000
READ = ["id", "owner", "state", "amount", "price", "title", "created_at", "is_public"]
WRITES = {"UPDATE of an unread column": ("views = views + 1", 0.95),
          "logged UPDATE": ("amount = amount + 1", 0.85)}
TABLES = ("unwatched", "watched")


def rows(count: int) -> str:
    return f"""SELECT i, i / 10, 'open', i % 100, i % 9973 / 100.0, md5(i::text),
                      timestamptz '2025-01-01' + i * interval '1 s', i % 2 = 0, 0
               FROM generate_series(0, {count - 1}) i"""


def schema(count: int) -> str:
    return "".join(f"""
        CREATE TABLE {name} (
            id integer PRIMARY KEY, owner integer, state text, amount integer, price numeric,
            title text, created_at timestamptz, is_public boolean, views integer)
        WITH (autovacuum_enabled = off, fillfactor = 90);
        CREATE INDEX ON {name} (owner);
        INSERT INTO {name} {rows(count)};""" for name in TABLES) + f"""
        CREATE FUNCTION items(integer) RETURNS text LANGUAGE plpgsql STABLE AS $$ BEGIN
            RETURN (SELECT string_agg(concat_ws(' ', {", ".join(READ)}), ', ' ORDER BY id)
                    FROM watched WHERE owner = $1);
        END $$"""


def check_entries(app: Site) -> None:
    """Leave entries that hit, after comparing those that there were with the plain results."""
    until_hit(app.db, app.db, "SELECT memo_call(items(0))")
    wrong = app.db.number(f"""SELECT count(*) FROM generate_series(0, {ENTRIES - 1}) owner
                              WHERE memo_call(items(owner)) IS DISTINCT FROM items(owner)""")
    require(wrong == 0, f"{wrong} entries outlived a write that changed them")
    watches = app.db.run("SELECT relation, cardinality(logged_columns) FROM memo_watched")
    require(watches == [["watched", str(len(READ))]], f"not eight columns are watched: {watches}")
    settle(app.db)


def single_rows(plan: Plan, app: Site, change: str, count: int) -> Samples:
    with Loads(plan) as loads:
        unwatched, watched = (
            loads.start(app.endpoint, {f"\\set id random(0, {count - 1})\n"
                                       f"UPDATE {name} SET {change} WHERE id = :id": 1},
                        stretch=STRETCH) for name in TABLES)
        check_entries(app)
        contenders: Contenders = {"unwatched": unwatched.rate,
                                  "watched": partial(app.rate_of_writes, watched)}
        rates = interleave(plan.rounds, contenders, warm_up=False)
    return rates


def bulk(plan: Plan, app: Site, count: int) -> dict[str, Samples]:
    source = plan.private / "items.copy"
    app.db.run(f"COPY ({rows(count)}) TO '{source}'")

    def rate(name: str, statement: str) -> float:
        if name == "watched":
            check_entries(app)
        return count / app.db.time(statement)

    def rates(name: str) -> dict[str, float]:
        app.db.run(f"TRUNCATE {name}")
        return {"COPY": rate(name, f"COPY {name} FROM '{source}'"),
                "bulk UPDATE": rate(name, f"UPDATE {name} SET amount = amount + 1")}

    samples = interleave(plan.rounds, {name: partial(rates, name) for name in TABLES},
                         warm_up=False)
    check_entries(app)
    return {verb: {name: [sample[verb] for sample in samples[name]] for name in TABLES}
            for verb in ("COPY", "bulk UPDATE")}


def measure(plan: Plan) -> Report:
    """writers with eight columns watched: single rows, COPY, a bulk UPDATE"""
    count = plan.size(100_000, 12_000)
    with site(plan, schema(count)) as app:
        check_entries(app)
        rates = {what: single_rows(plan, app, change, count)
                 for what, (change, _) in WRITES.items()}
        rates |= bulk(plan, app, count)

    return Report("Writers, with eight columns watched", [
        paragraph(f"""The table has {count:,} rows, two indexes and nine columns, of which
                  {ENTRIES:,} entries read eight. The unwatched writers have a copy of it.
                  `synchronous_commit` is off. Single-row writers have rounds of
                  {plan.seconds * STRETCH:g} s, and COPY and the bulk UPDATE write all rows."""),
        *(comparison(values, f"rows a second, {what}", "unwatched", "of unwatched")
          for what, values in rates.items()),
    ], [Target(f"logging: {what}, watched / unwatched",
               ratio(values["watched"], values["unwatched"]),
               "at least", WRITES[what][1] if what in WRITES else 0.85)
        for what, values in rates.items()])
