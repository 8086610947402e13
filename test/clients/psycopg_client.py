"""psycopg 3, with every statement cached.  See scripts/check-clients."""

import datetime
import decimal
import time
import unittest
from collections.abc import Callable
from typing import Any

import psycopg

Connection = psycopg.Connection[tuple[Any, ...]]
QUERY = "SELECT k, name, price, day, tags, big FROM item WHERE k <= %s AND name <> %s ORDER BY k"


def hits(connection: Connection) -> int:
    query = "SELECT coalesce(sum(hits), 0) FROM memo_statements /* memo off */"
    return int(connection.execute(query).fetchall()[0][0])


class Client(unittest.TestCase):
    def connect(self, prepare_threshold: int | None = 5) -> Connection:
        connection = psycopg.connect(autocommit=True, prepare_threshold=prepare_threshold)
        self.addCleanup(connection.close)
        return connection

    def setUp(self) -> None:
        self.db = self.connect(prepare_threshold=None)
        self.db.execute("""
            DROP TABLE IF EXISTS item;
            CREATE TABLE item (k int PRIMARY KEY, name varchar(9), price numeric(6, 2), day date,
                               tags int[], big text);
            INSERT INTO item
            SELECT g, 'n' || g, g, date '2020-01-01' + g, ARRAY[g, NULL],
                   (SELECT string_agg(md5(i::text), '') FROM generate_series(g, 300) AS i)
            FROM generate_series(1, 20) AS g""")

    def until_hit(self, read: Callable[[], object], expected: object) -> None:
        """Read until that is a hit.  A table's first readers only get it watched."""
        deadline = time.monotonic() + 60
        while time.monotonic() < deadline:
            before = hits(self.db)
            self.assertEqual(read(), expected)
            if hits(self.db) > before:
                return
            time.sleep(0.02)
        self.fail("no hit")

    def follows_writes(self, read: Callable[[str], object]) -> None:
        for _ in range(2):
            self.until_hit(lambda: read(QUERY), read("/* memo off */" + QUERY))
            self.db.execute("UPDATE item SET price = price + 1 WHERE k = 1")


class Protocol(Client):
    def test_every_way_to_send_a_statement(self) -> None:
        for binary in (False, True):
            for prepare in (False, True):
                with self.subTest(binary=binary, prepare=prepare):
                    db = self.connect()

                    def read(
                        query: str, b: bool = binary, p: bool = prepare, c: Connection = db
                    ) -> object:
                        cursor = c.execute(query, (3, "n2"), binary=b, prepare=p)
                        result = cursor.pgresult
                        assert result is not None
                        origins = [
                            (result.ftable(i), result.ftablecol(i)) for i in range(result.nfields)
                        ]
                        return (
                            cursor.fetchall(),
                            [tuple(c) for c in cursor.description or []],
                            origins,
                            cursor.statusmessage,
                        )

                    self.follows_writes(read)

    def test_columns_have_their_own_statements_modifiers(self) -> None:
        for precision, scale in ((10, 0), (12, 4), (10, 0)):
            query = f"SELECT sum(price)::numeric({precision}, {scale}) FROM item"

            def read(q: str = query) -> object:
                return [(c.precision, c.scale) for c in self.db.execute(q).description or []]

            self.until_hit(read, [(precision, scale)])

    def test_one_entry_serves_text_and_binary(self) -> None:
        query = "SELECT price, day FROM item WHERE k = %s"
        expected = [(decimal.Decimal("2.00"), datetime.date(2020, 1, 3))]
        self.until_hit(lambda: self.db.execute(query, (2,)).fetchall(), expected)
        before = hits(self.db)
        self.assertEqual(self.db.execute(query, (2,), binary=True).fetchall(), expected)
        self.assertEqual(hits(self.db), before + 1)

    def test_pipeline(self) -> None:
        query = "SELECT name FROM item WHERE k = %s"
        self.until_hit(lambda: self.db.execute(query, (1,)).fetchall(), [("n1",)])
        before = hits(self.db)
        with self.db.pipeline():
            first = self.db.execute(query, (1,))
            self.db.execute("UPDATE item SET name = 'new' WHERE k = 1")
            second = self.db.execute(query, (1,))
        self.assertEqual((first.fetchall(), second.fetchall()), ([("n1",)], [("new",)]))
        self.assertEqual(hits(self.db), before + 1)

    def test_prepared_without_parameters_is_planned_once(self) -> None:
        db = self.connect()
        notices: list[str | None] = []
        db.add_notice_handler(lambda notice: notices.append(notice.message_primary))
        db.execute("""
            SELECT memo_watch('item', '{k,price}');
            CREATE FUNCTION planned() RETURNS boolean IMMUTABLE LANGUAGE plpgsql
            AS $$ BEGIN RAISE NOTICE 'planned'; RETURN true; END $$""")
        db.execute("SELECT count(*) FROM item WHERE planned()")  # may discard the session's plans
        notices.clear()
        for price in (1, 2, 3):
            rows = db.execute("SELECT price FROM item WHERE k = 1 AND planned()", prepare=True)
            self.assertEqual(rows.fetchall(), [(price,)])
            self.db.execute("UPDATE item SET price = price + 1 WHERE k = 1")
        self.assertEqual(notices, ["planned"])

    def test_server_side_cursor(self) -> None:
        with self.db.transaction(), self.db.cursor("c", scrollable=True) as cursor:
            cursor.execute("SELECT k FROM item ORDER BY k")
            cursor.scroll(5)
            cursor.scroll(-2)
            self.assertEqual(cursor.fetchone(), (4,))


class Pooled(Client):
    def test_clients_share_entries(self) -> None:
        other = self.connect(prepare_threshold=None)
        self.follows_writes(lambda query: other.execute(query, (3, "n2")).fetchall())

    def test_clients_keep_their_settings_apart(self) -> None:
        clients = {k: self.connect(prepare_threshold=None) for k in (1, 2)}

        def read(k: int) -> object:
            with clients[k].transaction():
                clients[k].execute("SELECT set_config('app.k', %s, true)", (str(k),))
                query = "SELECT name FROM item WHERE k = current_setting('app.k')::int"
                return clients[k].execute(query).fetchall()

        self.until_hit(lambda: read(1), [("n1",)])
        self.until_hit(lambda: read(2), [("n2",)])
        self.until_hit(lambda: read(1), [("n1",)])


if __name__ == "__main__":
    unittest.main()
