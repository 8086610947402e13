"""Giving up a section that hangs, so that the others still run."""

import os
import signal
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from threading import Event, Timer

from .errors import require
from .plan import Plan


@contextmanager
def time_limit(plan: Plan, seconds: float) -> Iterator[None]:
    """No signal ends a wait in libpq. So this stops the run's servers, and the section fails."""
    is_over = Event()

    def shut_down() -> None:
        is_over.set()
        for data in plan.cluster.data, *plan.private.iterdir():
            with suppress(OSError):
                os.kill(int((data / "postmaster.pid").read_text().split()[0]), signal.SIGQUIT)

    timer = Timer(seconds, shut_down)
    timer.start()
    try:
        yield
    finally:
        timer.cancel()
        require(not is_over.is_set(), f"it took over {seconds:g} s")
