"""The other caches. Each is filled with the shop's totals, and its answers are checked."""

import csv
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from .cluster import Endpoint
from .errors import require
from .libpq import Connection
from .pgbench import CLIENTS, Load
from .plan import Plan
from .processes import background, fresh_folder, run
from .workload import total_query, totals, true_totals

# As in workload.py, each takes an expression for the customer.
MATERIALIZED = "(SELECT total FROM peers.totals WHERE customer_id = {})"
CACHE_TABLE = "peers.cached_total({})"
PGMEMCACHE = "peers.memcache_get('total/' || {}::integer)"

PGPOOL_PORT = 9999
FEWEST_REQUESTS = 400


def create_table_peers(plan: Plan, db: Connection) -> None:
    """A materialized view, and a cache table whose hit is one index probe and writes nothing."""
    db.run("""
        DROP SCHEMA IF EXISTS peers CASCADE;
        CREATE SCHEMA peers;
        CREATE MATERIALIZED VIEW peers.totals AS
        SELECT o.customer_id, sum(l.quantity * l.cents) AS total
        FROM watched.orders o JOIN watched.lines l ON l.order_id = o.id GROUP BY o.customer_id;
        CREATE UNIQUE INDEX ON peers.totals (customer_id);

        CREATE TABLE peers.cache (
            customer_id integer PRIMARY KEY, total bigint, expires_at timestamptz NOT NULL);
        INSERT INTO peers.cache SELECT *, now() + interval '1 hour' FROM peers.totals;
        CREATE FUNCTION peers.cached_total(customer integer) RETURNS bigint LANGUAGE plpgsql AS $$
        DECLARE
            result bigint;
        BEGIN
            SELECT total INTO result FROM peers.cache
            WHERE customer_id = customer AND expires_at > now();
            IF NOT FOUND THEN
                result := watched.customer_total(customer);
                INSERT INTO peers.cache VALUES (customer, result, now() + interval '1 hour')
                ON CONFLICT (customer_id)
                DO UPDATE SET total = excluded.total, expires_at = excluded.expires_at;
            END IF;
            RETURN result;
        END $$""")
    db.run("VACUUM ANALYZE peers.totals, peers.cache")
    expected = true_totals(plan, db)
    for call in MATERIALIZED, CACHE_TABLE:
        require(totals(plan, db, call) == expected, f"{call.format('c')} gives wrong totals")


@contextmanager
def memcached(plan: Plan, db: Connection) -> Iterator[Endpoint]:
    """Yields the endpoint whose sessions reach it through pgmemcache. Needs the table peers."""
    socket = fresh_folder(plan.private / "memcached") / "socket"
    endpoint = plan.shop.loading("pgmemcache").setting("pgmemcache.default_servers", socket)
    db.run("CREATE EXTENSION pgmemcache SCHEMA peers")
    with background(socket.with_name("log"), "memcached", "-s", socket, "-t", CLIENTS,
                    socket=socket):
        with endpoint.connect() as client:
            client.run("SELECT peers.memcache_set('total/' || customer_id, total::text) "
                       "FROM peers.totals")
            require(totals(plan, client, PGMEMCACHE) == true_totals(plan, db),
                    "pgmemcache gives wrong totals")
        yield endpoint


class Redis:
    def __init__(self, plan: Plan, socket: Path) -> None:
        self.plan, self.socket = plan, socket
        self.last_rate = 50_000.0

    def command(self, text: str) -> str:
        return run("redis-cli", "-s", self.socket, stdin=text + "\n")

    def fill(self, values: list[str]) -> None:
        # This is how redis-benchmark spells __rand_int__.
        keys = [f"total/{customer:012}" for customer in range(len(values))]
        self.command("MSET " + " ".join(f"{key} {value}" for key, value in zip(keys, values)))
        require(self.command("MGET " + " ".join(keys)).split() == values,
                "Redis gives wrong totals")

    def rate_of_hits(self) -> float:
        # redis-benchmark takes a count, not a time.
        requests = max(int(self.last_rate * self.plan.seconds), FEWEST_REQUESTS)
        output = run("redis-benchmark", "-s", self.socket, "-c", CLIENTS, "-n", requests,
                     "-r", self.plan.customers, "--csv", "GET", "total/__rand_int__")
        require("keyspace_misses:0" in self.command("INFO stats").split(), "Redis missed")
        self.last_rate = float(list(csv.reader(output.splitlines()))[-1][1])
        return self.last_rate


@contextmanager
def redis(plan: Plan, db: Connection) -> Iterator[Redis]:
    """Redis as a cache: bounded memory, LRU eviction and no persistence."""
    socket = fresh_folder(plan.private / "redis") / "socket"
    with background(socket.with_name("log"), "redis-server", "--port", 0, "--unixsocket", socket,
                    "--dir", socket.parent, "--save", "", "--maxmemory", "64mb",
                    "--maxmemory-policy", "allkeys-lru", socket=socket):
        server = Redis(plan, socket)
        server.fill(true_totals(plan, db))
        yield server


class Pgpool:
    """It caches no call of a STABLE function, so its clients send the function's query."""

    def __init__(self, plan: Plan, endpoint: Endpoint) -> None:
        self.plan, self.endpoint = plan, endpoint

    def totals(self) -> list[str]:
        """The cache goes by a query's text, so this spells it as pgbench does."""
        with self.endpoint.connect() as client:
            return [client.value(total_query("watched", str(customer)) + ";")
                    for customer in range(self.plan.customers)]

    def hits(self) -> int:
        with self.endpoint.connect() as client:
            return client.number("SHOW POOL_CACHE")

    def rate_of_hits(self, load: Load) -> float:
        before = self.hits()
        outcome = load.run()
        hits = self.hits() - before
        require(hits >= outcome.transactions,
                f"Pgpool-II hit only {hits} of {outcome.transactions} times")
        return outcome.rate


def pgpool_version() -> str:
    return re.findall(r"\d+\.\d+\.\d+", run("pgpool", "--version"))[0]


@contextmanager
def pgpool(plan: Plan) -> Iterator[Pgpool]:
    """Its query cache in shared memory, without the catalog checks that its docs call costly."""
    folder = fresh_folder(plan.private / "pgpool")
    is_old = [int(part) for part in pgpool_version().split(".")] < [4, 4]
    settings = {
        "backend_clustering_mode": "raw", "backend_hostname0": plan.shop.sockets,
        "backend_port0": plan.shop.port, "load_balance_mode": "off", "num_init_children": 8,
        "listen_addresses": "", "pcp_listen_addresses": "", "port": PGPOOL_PORT,
        "socket_dir" if is_old else "unix_socket_directories": folder,
        "pcp_socket_dir": folder, "wd_ipc_socket_dir": folder, "logdir": folder,
        "pid_file_name": folder / "pid", "pool_passwd": "", "sr_check_period": 0,
        "memory_cache_enabled": "on", "memqcache_method": "shmem",
        "memqcache_oiddir": folder / "oids",
        "check_temp_table": "none", "check_unlogged_table": "off",
    }
    files = {"pgpool.conf": "".join(f"{name} = '{value}'\n" for name, value in settings.items()),
             "pcp.conf": ""}
    for name, text in files.items():
        (folder / name).write_text(text)
        (folder / name).chmod(0o644)
    with background(folder / "log", "pgpool", "-n", "-f", folder / "pgpool.conf",
                    "-F", folder / "pcp.conf", socket=folder / f".s.PGSQL.{PGPOOL_PORT}"):
        yield Pgpool(plan, Endpoint(folder, PGPOOL_PORT, plan.shop.database))
