"""The aggregator for a long time, with a standby, restarts and a long transaction."""

import re
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from ..aggregator import Size, is_read, requests, schema, scripts, usual_size
from ..cache import LOG_ROWS, counted
from ..cluster import Cluster
from ..errors import require
from ..libpq import Connection
from ..pgbench import Loads
from ..plan import Plan
from ..report import Report, Target, figure, paragraph, table
from ..sites import DATABASE, loaded, unused_cluster
from .lobsters import compare

MEMORY_MB, PAGES_A_SECOND, STEADY = 32, 1000, 1.25
SETTINGS = {"synchronous_commit": "off", "hot_standby_feedback": "on", "checkpoint_timeout": "1min",
            "ashmemo.memory": f"{MEMORY_MB}MB"}
TABLE_BYTES = ("SELECT sum(pg_total_relation_size(oid)) FROM pg_class "
               "WHERE relnamespace = 'ashmemo'::regnamespace AND relkind = 'r'")
ALARMS = r"terminated by signal|TRAP:|PANIC:|ERROR:|WARNING: .*(?:leak|not closed|still active)"


@dataclass(frozen=True)
class Stretch:
    """What happens between two restarts, and how the servers stop at its end."""

    has_long_transaction: bool
    stop: str


SCHEDULE = [Stretch(False, "fast"), Stretch(True, "immediate"), Stretch(False, "fast"),
            Stretch(False, "immediate"), Stretch(False, "fast")]


def run_stretch(plan: Plan, size: Size, servers: dict[str, Cluster], stretch: Stretch,
                reads: Iterator[str]) -> Counter[str]:
    """Compare answers beside the load. The result has the counts, and the peak of each level."""
    found: Counter[str] = Counter()
    primary = servers["primary"].endpoint(DATABASE)

    def check(clients: dict[str, Connection], old: Connection | None) -> None:
        end = time.monotonic() + max(plan.rounds * plan.seconds / len(SCHEDULE), 3)
        while time.monotonic() < end:
            sample = [next(reads) for _ in range(20)]
            for client in clients.values():
                client.run("BEGIN ISOLATION LEVEL REPEATABLE READ")
            for client in [*clients.values(), *([old] if old else [])]:
                compare(client, sample)
                found["compared"] += len(sample)
            for client in clients.values():
                client.run("COMMIT")
            for level, sql in (("memory", "SELECT memo_memory_used()"), ("log", LOG_ROWS),
                               ("tables", TABLE_BYTES)):
                found[level] = max(found[level], clients["primary"].number(sql))
            time.sleep(0.1)

    with ExitStack() as stack:
        clients = {name: stack.enter_context(server.endpoint(DATABASE).connect())
                   for name, server in servers.items()}
        old = stack.enter_context(primary.connect()) if stretch.has_long_transaction else None
        if old:
            old.run("BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT FROM tags")
        load = stack.enter_context(Loads(plan)).start(primary, scripts(size), stretch=0,
                                                      rate=PAGES_A_SECOND)

        def run_load() -> None:
            found["pages"] = load.run(partial(check, clients, old)).transactions

        (_, on_standby), on_primary = counted(
            clients["primary"], lambda: counted(clients["standby"], run_load))
        found["entries"] = clients["primary"].number("SELECT count(*) FROM ashmemo.entries")
    found.update(primary=on_primary.hits, standby=on_standby.hits)
    return found


def measure(plan: Plan) -> Report:
    """20 minutes of the aggregator, with a standby, restarts and a long transaction"""
    size = usual_size(plan)
    reads = (sql for page in requests(size, seed=4) for _, sql in page if is_read(sql))
    found = []

    with (loaded(plan, schema(size)) as primary, unused_cluster(plan) as standby,
          primary.running(SETTINGS)):
        with primary.endpoint(DATABASE).connect() as db:
            db.run("SELECT memo_enable()")
        standby.copy_as_standby(primary)
        with standby.running(SETTINGS):
            for stretch in SCHEDULE:
                found.append(run_stretch(plan, size, {"primary": primary, "standby": standby},
                                         stretch, reads))
                for server in primary, standby:
                    server.restart(stretch.stop)
        for server in primary, standby:
            alarms = re.findall(f".*(?:{ALARMS}).*", Path(f"{server.data}.log").read_text())
            require(not alarms, "\n".join(alarms[:10]))
    require(all(sum(each[name] for each in found) for name in ("primary", "standby")),
            "a server had no hit")

    return Report("A soak", [
        paragraph(f"""The aggregator runs for {plan.rounds * plan.seconds / 60:g} minutes in
                  `auto`, at up to {PAGES_A_SECOND:,} pages a second, with
                  `ashmemo.memory = {MEMORY_MB}MB` and a standby. After each fifth of
                  that time both servers restart, by turns cleanly and as after a crash. One
                  transaction lasts all of the second fifth. In it, on the primary and on the
                  standby, {sum(each["compared"] for each in found):,} answers were compared with
                  the plain ones under the same snapshot, and none differed. Levels are the
                  primary's peaks."""),
        table(["fifth", "pages", "hits", "hits on the standby", "memory, MB", "rows in the log",
               "ashmemo's tables, MB", "entries at the end"],
              [[figure(value) for value in (number, each["pages"], each["primary"], each["standby"],
                                            each["memory"] / 2**20, each["log"],
                                            each["tables"] / 2**20, each["entries"])]
               for number, each in enumerate(found, 1)]),
    ], [
        Target("soak: memory, MB", max(each["memory"] for each in found) / 2**20,
               "at most", MEMORY_MB),
        *(Target(f"soak: {name}, last fifth / the one before",
                 found[-1][level] / max(found[-2][level], 1), "at most", STEADY)
          for level, name in (("log", "rows in the log"), ("tables", "size of the tables"))),
    ])
