"""A PostgreSQL cluster on a private socket, and how clients reach it."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

from .libpq import Connection
from .processes import fresh_folder, run

# Checkpoints, the JIT and parallel plans would only add noise. The data fits in memory.
SETTINGS = {
    "shared_buffers": "1GB",
    "max_wal_size": "8GB",
    "checkpoint_timeout": "1h",
    "random_page_cost": "1.1",
    "jit": "off",
    "max_parallel_workers_per_gather": "0",
}

# For sections that count entries: none is evicted, and none is flushed unasked.
ROOMY = {"ashmemo.memory": "1GB", "ashmemo.flush_interval": "1h"}


@dataclass(frozen=True)
class Endpoint:
    sockets: Path
    port: int
    database: str
    options: str = ""

    def setting(self, name: str, value: object) -> "Endpoint":
        return replace(self, options=f"{self.options} -c {name}={value}")

    def loading(self, library: str = "ashmemo") -> "Endpoint":
        """Only the sessions that use a library load it, so it costs the others nothing."""
        return self.setting("session_preload_libraries", library)

    def conninfo(self) -> str:
        options = self.setting("client_min_messages", "warning").options.strip()
        return (f"host='{self.sockets}' port={self.port} user=postgres "
                f"dbname={self.database} options='{options}'")

    def connect(self) -> Connection:
        return Connection(self.conninfo())


class Cluster:
    def __init__(self, data: Path, sockets: Path, port: int) -> None:
        self.data, self.sockets, self.port = data, sockets, port

    def endpoint(self, database: str) -> Endpoint:
        return Endpoint(self.sockets, self.port, database)

    def create(self) -> None:
        run("initdb", "-D", fresh_folder(self.data), "-U", "postgres", "-A", "trust", "-E", "UTF8",
            "--locale=C.UTF-8", "--no-sync")

    def copy_as_standby(self, primary: "Cluster") -> None:
        run("pg_basebackup", "-d", primary.endpoint("postgres").conninfo(),
            "-D", fresh_folder(self.data), "--write-recovery-conf", "--checkpoint=fast",
            "--no-sync", "--no-manifest")

    @contextmanager
    def running(self, settings: dict[str, str] | None = None) -> Iterator[None]:
        chosen = {**SETTINGS, **(settings or {}), "listen_addresses": "", "port": self.port,
                  "unix_socket_directories": self.sockets}
        options = " ".join(f"-c {name}='{value}'" for name, value in chosen.items())
        run("pg_ctl", "-D", self.data, "-l", f"{self.data}.log", "-o", options, "start")
        try:
            yield
        finally:
            run("pg_ctl", "-D", self.data, "-m", "fast", "-t", 300, "stop")

    def restart(self, mode: str) -> None:
        run("pg_ctl", "-D", self.data, "-l", f"{self.data}.log", "-m", mode, "-t", 300, "restart")

    @contextmanager
    def scratch_database(self) -> Iterator[Connection]:
        """A new database with the extension, whose entries and watches affect no other section."""
        with self.endpoint("postgres").connect() as admin:
            admin.run("DROP DATABASE IF EXISTS scratch")
            admin.run("CREATE DATABASE scratch")
            try:
                with self.endpoint("scratch").loading().connect() as db:
                    db.run("CREATE EXTENSION ashmemo")
                    yield db
            finally:
                admin.run("DROP DATABASE scratch WITH (FORCE)")
