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
from .pgbench import Load
from .plan import Plan
from .processes import run

Contenders = dict[str, Callable[[], float]]
Samples = dict[str, list[float]]

DATABASE = "app"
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

    def rate(self, load: Load) -> float:
        """The rate of a load that may leave work to the worker, which is done afterwards."""
        rate = load.rate()
        settle(self.db)
        return rate

    def rate_of_writes(self, load: Load) -> float:
        rate = load.rate()
        settle(self.db, NEXT_VISIT if load.seconds else 0)
        return rate

    def background_seconds(self) -> float:
        """The processor time of the server's processes that have ended, as workers soon do."""
        postmaster = (self.cluster.data / "postmaster.pid").read_text().split()[0]
        fields = Path(f"/proc/{postmaster}/stat").read_text().rpartition(")")[2].split()
        return (int(fields[13]) + int(fields[14])) / os.sysconf("SC_CLK_TCK")


@contextmanager
def new_cluster(plan: Plan, programs: Path | None = None) -> Iterator[Cluster]:
    port = next(ports)
    cluster = Cluster(plan.private / f"site{port}", plan.private, port)
    with programs_from(programs):
        cluster.create()
    try:
        yield cluster
    finally:
        run("rm", "-rf", cluster.data)


@contextmanager
def started(cluster: Cluster, schema: str, settings: dict[str, str] | None = None,
            programs: Path | None = None) -> Iterator[Site]:
    """Start a new cluster, and make a database with the extension and the schema."""
    with ExitStack() as stack:
        with programs_from(programs):
            stack.enter_context(cluster.running({"synchronous_commit": "off", **(settings or {})}))
        with cluster.endpoint("postgres").connect() as admin:
            admin.run(f"CREATE DATABASE {DATABASE}")
        db = stack.enter_context(cluster.endpoint(DATABASE).loading().connect())
        db.run(f"CREATE EXTENSION ashmemo; {schema}")
        db.run("VACUUM ANALYZE")
        db.run("CHECKPOINT")
        yield Site(cluster, db)


@contextmanager
def site(plan: Plan, schema: str, settings: dict[str, str] | None = None) -> Iterator[Site]:
    with new_cluster(plan) as cluster, started(cluster, schema, settings) as result:
        yield result


@contextmanager
def pooled(plan: Plan, behind: Site) -> Iterator[Endpoint]:
    """Pgpool-II with its query cache, in front of a site."""
    with pgpool(replace(plan, cluster=behind.cluster)) as pool:
        yield replace(pool.endpoint, database=DATABASE)
