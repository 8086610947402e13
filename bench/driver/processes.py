"""Running programs. Under root they run as nobody, as in scripts/lib.sh."""

import os
import pwd
import socket as sockets
import subprocess
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from .errors import BenchError, require


def identity() -> dict[str, Any]:
    if os.getuid() != 0:
        return {}
    nobody = pwd.getpwnam("nobody")
    return {"user": nobody.pw_uid, "group": nobody.pw_gid, "extra_groups": []}


def run(*command: object, stdin: str = "") -> str:
    """Run a program to its end, and return all that it printed."""
    done = subprocess.run([str(word) for word in command], input=stdin, text=True, check=False,
                          stdout=subprocess.PIPE, stderr=subprocess.STDOUT, **identity())
    require(done.returncode == 0, f"{command[0]} failed:\n{done.stdout[-2000:]}")
    return done.stdout


def run_helper(script: str, folder: Path) -> None:
    """Run a script of bench/ that builds something in a folder, as the user who started us."""
    done = subprocess.run([Path(__file__).resolve().parents[1] / script, folder], text=True,
                          check=False, stdout=subprocess.PIPE, stderr=subprocess.STDOUT)
    require(done.returncode == 0, f"{script} failed:\n{done.stdout[-2000:]}")


def fresh_folder(path: Path) -> Path:
    """An empty folder that only the servers' user can enter."""
    run("rm", "-rf", path)
    run("mkdir", "-m", "700", path)
    return path


def wait_until(condition: Callable[[], bool], what: str, seconds: float = 120) -> None:
    deadline = time.monotonic() + seconds
    while not condition():
        if time.monotonic() > deadline:
            raise BenchError(f"gave up waiting for {what}")
        time.sleep(0.01)


def accepts(path: Path) -> bool:
    """A socket's file is there before its server listens."""
    with sockets.socket(sockets.AF_UNIX) as probe:
        return probe.connect_ex(str(path)) == 0


@contextmanager
def background(log: Path, *command: object,
               socket: Path | None = None) -> Iterator[subprocess.Popen[bytes]]:
    """Keep a program running during the block, which starts once its socket accepts."""
    with log.open("w") as output:
        process = subprocess.Popen([str(word) for word in command], stdout=output, stderr=output,
                                   start_new_session=True, **identity())

    def is_running() -> bool:
        if process.poll() is not None:
            raise BenchError(f"{command[0]} ended:\n{log.read_text()[-2000:]}")
        return True

    try:
        wait_until(lambda: is_running() and (socket is None or accepts(socket)), str(command[0]))
        yield process
        is_running()
    finally:
        process.terminate()
        process.wait()


def processor_seconds(pid: str) -> float:
    """What a process and its ended children have used, or 0 if it is gone."""
    try:
        fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    except OSError:
        return 0
    return sum(map(int, fields[11:15])) / os.sysconf("SC_CLK_TCK")


def family_seconds(pid: str) -> float:
    """The same with its living children, so that the sum does not jump when one of them ends."""
    children = Path(f"/proc/{pid}/task/{pid}/children")
    while True:
        living = children.read_text()
        seconds = sum(map(processor_seconds, [pid, *living.split()]))
        if children.read_text() == living:
            return seconds
