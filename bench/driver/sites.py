"""Servers of a section's own.

A pgbench that is stopped between its turns may be inside a transaction, and a database that
caches statements does so for all. So contenders that could disturb each other get a server each.
"""

import os
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from itertools import count
from pathlib import Path

from .cache import NEXT_VISIT, settle
from .cluster import Cluster, Endpoint
from .libpq import Connection
from .peers import pgpool
from .pgbench import Load, Outcome
from .plan import Plan
from .processes import family_seconds, processor_seconds, run

Contenders = dict[str, Callable[[], float]]
Samples = dict[str, list[float]]
Settings = dict[str, str] | None

DATABASE = "app"
LOADING = {"fsync": "off", "wal_level": "minimal", "max_wal_senders": "0", "autovacuum": "off",
           "maintenance_work_mem": "256MB"}
ports = count(5440)


@contextmanager
def programs_from(folder: Path | None) -> Iterator[None]:
    before = os.environ["PATH"]
    os.environ["PATH"] = f"{folder}:{before}" if folder else before
    try:
        yield
    finally:
        os.environ["PATH"] = before


@dataclass(frozen=True)
class Site:
    cluster: Cluster
    db: Connection

    @property
    def endpoint(self) -> Endpoint:
        return self.cluster.endpoint(DATABASE)

    @property
    def postmaster(self) -> str:
        return (self.cluster.data / "postmaster.pid").read_text().split()[0]

    def charged(self, run_round: Callable[[], Outcome], linger: float = 0) -> float:
        """The rate of a round that pays for the work that it leaves to the worker.

        That work is done before the next contender starts. Its processor time is spread over the
        cores and added to the round, or short rounds would look better than long ones.
        """
        outcome = run_round()
        before = family_seconds(self.postmaster)
        settle(self.db, linger)
        left_over = (family_seconds(self.postmaster) - before) / len(os.sched_getaffinity(0))
        return outcome.transactions / (outcome.transactions / outcome.rate + left_over)

    def rate(self, load: Load) -> float:
        return self.charged(load.run)

    def rate_of_writes(self, load: Load) -> float:
        return self.charged(load.run, NEXT_VISIT if load.seconds else 0)

    def background_seconds(self) -> float:
        """The processor time of the server's workers, and of its processes that have ended."""
        workers = self.db.column("SELECT pid FROM pg_stat_activity "
                                 "WHERE backend_type ~ '^(ashmemo|autovacuum worker)'")
        return sum(map(processor_seconds, workers)) + processor_seconds(self.postmaster)


@contextmanager
def unused_cluster(plan: Plan) -> Iterator[Cluster]:
    port = next(ports)
    cluster = Cluster(plan.private / f"site{port}", plan.private, port)
    try:
        yield cluster
    finally:
        run("rm", "-rf", cluster.data)


@contextmanager
def loaded(plan: Plan, schema: str | Callable[[Endpoint], object],
           programs: Path | None = None) -> Iterator[Cluster]:
    """A stopped cluster, whose database has the extension and the schema."""
    with unused_cluster(plan) as cluster:
        with programs_from(programs):
            cluster.create()
            with cluster.running(LOADING):
                with cluster.endpoint("postgres").connect() as admin:
                    admin.run(f"CREATE DATABASE {DATABASE}")
                with cluster.endpoint(DATABASE).connect() as db:
                    db.run("CREATE EXTENSION ashmemo; CREATE EXTENSION pg_prewarm")
                    if isinstance(schema, str):
                        db.run(schema)
                    else:
                        schema(cluster.endpoint(DATABASE))
                    db.run("VACUUM ANALYZE")
        yield cluster


@contextmanager
def started(cluster: Cluster, settings: Settings = None,
            programs: Path | None = None) -> Iterator[Site]:
    """Start a loaded cluster, with its tables in memory and nothing left to write to the disk."""
    run("sync", "--file-system", cluster.data)
    with ExitStack() as stack:
        with programs_from(programs):
            stack.enter_context(cluster.running({"synchronous_commit": "off", **(settings or {})}))
        db = stack.enter_context(cluster.endpoint(DATABASE).loading().connect())
        db.run("SELECT pg_prewarm(oid) FROM pg_class WHERE relkind IN ('r', 'i')")
        yield Site(cluster, db)


@contextmanager
def site(plan: Plan, schema: str, settings: Settings = None) -> Iterator[Site]:
    with loaded(plan, schema) as cluster, started(cluster, settings) as result:
        yield result


@contextmanager
def copy_of(plan: Plan, original: Cluster, settings: Settings = None) -> Iterator[Site]:
    with unused_cluster(plan) as cluster:
        run("cp", "-a", original.data, cluster.data)
        with started(cluster, settings) as result:
            yield result


@contextmanager
def pooled(plan: Plan, behind: Site) -> Iterator[Endpoint]:
    """Pgpool-II with its query cache, in front of a site."""
    with pgpool(replace(plan, cluster=behind.cluster)) as pool:
        yield replace(pool.endpoint, database=DATABASE)
