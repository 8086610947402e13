"""pgbench's and sysbench's own loads, most of which have little to gain."""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from statistics import median

from ..cache import settle
from ..cluster import Endpoint
from ..errors import require
from ..loads_chart import GAIN
from ..pgbench import CLIENTS, Loads
from ..plan import Plan
from ..processes import run
from ..report import Report, Target, figure, paragraph, table
from ..rounds import interleave, ratio, ratio_interval
from ..sites import Contenders, Samples, Site, pooled, site

PLAIN, AUTO, PGPOOL, CEILING = "no cache", "auto", "Pgpool-II", "ceiling"

# sysbench's script, with SELECT 1 in place of each read.
CEILING_SCRIPT = """
require("{test}")
local one
local function select_one(times)
    one = one or con:prepare("SELECT 1")
    for _ = 1, times do one:execute() end
end
for _, kind in ipairs({{"point_selects", "simple_ranges", "sum_ranges", "order_ranges",
                       "distinct_ranges"}}) do
    _G["execute_" .. kind] = function() select_one(sysbench.opt[kind]) end
end
"""


@contextmanager
def servers(plan: Plan,
            load: Callable[[Endpoint], object]) -> Iterator[tuple[Site, Site, Endpoint]]:
    """A new server for no cache, for ashmemo and for Pgpool-II."""
    with site(plan, "") as plain, site(plan, "") as ours, site(plan, "") as behind:
        for each in plain, ours, behind:
            load(each.endpoint)
            each.db.run("VACUUM ANALYZE")
            each.db.run("CHECKPOINT")
        ours.db.run("SELECT memo_enable()")
        with pooled(plan, behind) as pool:
            yield plain, ours, pool


def report(title: str, method: str, loads: dict[str, Samples]) -> Report:
    def cell(rates: Samples, name: str) -> str:
        if name not in rates:
            return "1"
        low, high = ratio_interval(rates[name], rates[PLAIN])
        return f"{figure(ratio(rates[name], rates[PLAIN]))} ({figure(low)} to {figure(high)})"

    return Report(title, [
        paragraph(f"""{method} Each load starts on new servers, with `synchronous_commit` off and no
                  warm-up, so the first round shows `auto` while it settles. The ceiling has
                  `SELECT 1` in place of every read, and is no cache where no read could hit. The
                  last three columns are multiples of no cache."""),
        table(["", f"{PLAIN}, transactions a second", AUTO, PGPOOL, CEILING],
              [[load, figure(median(rates[PLAIN])),
                *(cell(rates, name) for name in (AUTO, PGPOOL, CEILING))]
               for load, rates in loads.items()]),
    ], [target for load, rates in loads.items() for target in (
        Target(f"{load}: {GAIN}", ratio(rates[AUTO], rates[PLAIN]), "at least", 0.95),
        Target(f"{load}: the same, first round", rates[AUTO][0] / rates[PLAIN][0],
               "at least", 0.85))])


def pgbench_rates(plan: Plan, builtin: str, scale: int) -> Samples:
    shown = run("pgbench", f"--show-script={builtin}").partition("\n")[2]
    script = shown.replace(":scale", str(scale)).strip().removesuffix(";")

    def initialize(endpoint: Endpoint) -> None:
        run("pgbench", "--initialize", "--init-steps=dtGp", "--scale", scale, endpoint.conninfo())

    with servers(plan, initialize) as (plain, ours, pool), Loads(plan) as loads:
        contenders: Contenders = {
            PLAIN: loads.start(plain.endpoint, {script: 1}).rate,
            AUTO: partial(ours.rate, loads.start(ours.endpoint, {script: 1})),
            PGPOOL: loads.start(pool, {script: 1}).rate}
        if builtin == "select-only":
            contenders[CEILING] = loads.start(plain.endpoint, {"SELECT 1": 1}).rate
        rates = interleave(plan.rounds, contenders, warm_up=False)
    return rates


def pgbench(plan: Plan) -> Report:
    """pgbench's TPC-B-like and select-only loads, in auto"""
    scale = plan.size(10, 1)
    return report("pgbench", f"These are pgbench's own scripts, prepared, at scale {scale}.",
                  {f"pgbench {builtin}": pgbench_rates(plan, builtin, scale)
                   for builtin in ("tpcb-like", "select-only")})


def sysbench_seconds(plan: Plan) -> int:
    return max(round(2 * plan.seconds), 1)


def sysbench_rates(plan: Plan, test: str, keys: str, rows: int) -> Samples:
    def command(endpoint: Endpoint, *words: object) -> str:
        return run("sysbench", "--db-driver=pgsql", f"--pgsql-host={endpoint.sockets}",
                   f"--pgsql-port={endpoint.port}", "--pgsql-user=postgres",
                   f"--pgsql-db={endpoint.database}", f"--table-size={rows}", *words)

    def rate(endpoint: Endpoint, script: object = test) -> float:
        output = command(endpoint, f"--threads={CLIENTS}", f"--time={sysbench_seconds(plan)}",
                         f"--rand-type={keys}", script, "run")
        rates = re.findall(r"transactions: +\d+ +\(([\d.]+) per sec", output)
        require(len(rates) == 1, f"sysbench gave no rate:\n{output[-2000:]}")
        return float(rates[0])

    def rate_of_ours() -> float:
        result = rate(ours.endpoint)
        settle(ours.db)
        return result

    ceiling = plan.private / "ceiling.lua"
    ceiling.write_text(CEILING_SCRIPT.format(test=test))
    ceiling.chmod(0o644)
    with servers(plan, lambda endpoint: command(endpoint, test, "prepare")) as (plain, ours, pool):
        contenders: Contenders = {
            PLAIN: partial(rate, plain.endpoint), AUTO: rate_of_ours, PGPOOL: partial(rate, pool)}
        if test != "oltp_write_only":
            contenders[CEILING] = partial(rate, plain.endpoint, ceiling)
        return interleave(plan.rounds, contenders, warm_up=False)


def sysbench(plan: Plan) -> Report:
    """sysbench's OLTP loads, with skewed and with uniform keys, in auto"""
    rows = plan.size(100_000, 1000)
    return report("sysbench", f"""The table has {rows:,} rows, and skewed keys follow sysbench's
                  Pareto distribution. A round takes {sysbench_seconds(plan)} s, on {CLIENTS} new
                  connections.""",
                  {f"sysbench {test}, {name}": sysbench_rates(plan, f"oltp_{test}", keys, rows)
                   for test in ("read_only", "read_write", "write_only")
                   for name, keys in (("skewed", "pareto"), ("uniform", "uniform"))})
