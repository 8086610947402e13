"""The hardware, the versions and the method, to go with the figures."""

import os
import platform
import re
from pathlib import Path

from .cluster import SETTINGS
from .peers import pgpool_version
from .pgbench import CLIENTS
from .plan import Plan
from .processes import run
from .report import Report, paragraph, table
from .workload import ORDERS_PER_CUSTOMER, line_count


def version(*command: str) -> str:
    return re.findall(r"\d+(?:\.\d+)+", run(*command))[0]


def hardware() -> str:
    models = re.findall(r"^model name\s*: (.*)", Path("/proc/cpuinfo").read_text(), re.M)
    memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") / 2**30
    return (f"{models[0] if models else platform.machine()}, "
            f"{len(os.sched_getaffinity(0))} cores, {memory:.0f} GiB")


def describe(plan: Plan) -> Report:
    postgres = version("postgres", "--version")
    pgmemcache = version("dpkg-query", "-W", "-f=${Version}",
                         f"postgresql-{postgres.split('.')[0]}-pgmemcache")
    rows = [
        ["hardware", hardware()],
        ["system", f"{platform.freedesktop_os_release()['PRETTY_NAME']}, "
                   f"gcc {version('gcc', '-dumpfullversion')}"],
        ["server", f"PostgreSQL {postgres}"],
        ["peers", f"Pgpool-II {pgpool_version()}, Redis {version('redis-server', '--version')}, "
                  f"memcached {version('memcached', '--version')}, pgmemcache {pgmemcache}"],
    ]
    settings = ", ".join(f"`{name} = {value}`" for name, value in SETTINGS.items())
    return Report("Machine and method", [table(["", ""], rows), paragraph(f"""
        The shop's function sums one customer's order lines: a join over
        {plan.customers * ORDERS_PER_CUSTOMER:,} orders and {line_count(plan):,} lines, for
        {plan.customers:,} customers. Unless a section says otherwise, the load is {CLIENTS} pgbench
        clients with prepared statements and lasting connections, everything talks over Unix
        sockets, and the server has its defaults but for {settings}."""), paragraph("""
        Contenders take turns, for the rounds that each section names.
        A figure is the median round, and half of the rounds lie within its spread. A
        ratio is the median of the ratios within each round, with its 95% confidence interval, or
        with their range if there are under 12 rounds. Answers are compared with the plain query's,
        and `memo_stats` confirms hits and misses. ashmemo's worker finishes before the next
        contender starts; where a load writes or runs in `auto`, the processor time that this takes
        is divided by the cores and added to its round. Loads that write have `synchronous_commit`
        off, unless a section says otherwise.""")])
