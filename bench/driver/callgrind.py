"""Counting a backend's instructions, where the machine's noise is wider than a difference."""

import re
import subprocess
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from .cluster import SETTINGS, Cluster
from .errors import require
from .libpq import Connection
from .processes import background, fresh_folder, wait_until

# callgrind writes out what it has counted whenever a process enters this function.
MARK = "pg_sleep"


@dataclass(frozen=True)
class Profile:
    instructions: float
    plannings: float


@dataclass(frozen=True)
class Counter:
    folder: Path

    def dump(self, db: Connection) -> str:
        pid = db.value(f"SELECT pg_backend_pid(), {MARK}(0)")
        return max(self.folder.glob(f"{pid}.*"), key=lambda path: int(path.suffix[1:])).read_text()

    def profile(self, db: Connection, work: Callable[[int], object], repeats: int) -> Profile:
        """What work(i) costs the backend once it is warm, less the cost of the marks."""
        def measure(times: int) -> Profile:
            self.dump(db)
            for i in range(times):
                work(i)
            text = self.dump(db)
            plannings = re.findall(r"^cfn=standard_planner\ncalls=(\d+)", text, re.M)
            require(bool(plannings), "callgrind did not even see the mark being planned")
            return Profile(int(re.findall(r"^(?:summary|totals): (\d+)", text, re.M)[0]),
                           sum(map(int, plannings)))

        measure(repeats)
        marks, whole = measure(0), measure(repeats)
        return Profile((whole.instructions - marks.instructions) / repeats,
                       (whole.plannings - marks.plannings) / repeats)


@contextmanager
def counting(cluster: Cluster, programs: Path | None = None) -> Iterator[Counter]:
    """Run a stopped cluster under callgrind."""
    folder = fresh_folder(cluster.data.with_suffix(".callgrind"))
    settings = {**SETTINGS, "shared_buffers": "128MB", "autovacuum": "off", "listen_addresses": "",
                "ashmemo.flush_interval": "1h", "port": cluster.port,
                "unix_socket_directories": cluster.sockets}
    is_ready = ["pg_isready", "-q", "-d", cluster.endpoint("postgres").conninfo()]
    with background(folder / "log", "valgrind", "--tool=callgrind", f"--dump-before={MARK}",
                    "--compress-strings=no", f"--callgrind-out-file={folder}/%p",
                    programs / "postgres" if programs else "postgres", "-D", cluster.data,
                    *(f"--{name}={value}" for name, value in settings.items()),
                    socket=cluster.sockets / f".s.PGSQL.{cluster.port}"):
        wait_until(lambda: subprocess.call(is_ready) == 0, "the server under callgrind")
        yield Counter(folder)
