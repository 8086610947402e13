"""What the loaded library costs statements that do not use it, in instructions."""

import re
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from ..cluster import Cluster
from ..errors import require
from ..plan import Plan
from ..processes import run
from ..report import Report, Target, figure, paragraph, table

STATEMENTS = {
    "SELECT by primary key": "SELECT balance FROM accounts WHERE id = {}",
    "prepared SELECT": "EXECUTE look_up({})",
    "UPDATE by primary key": "UPDATE accounts SET balance = balance + 1 WHERE id = {}",
}
ACCOUNTS = 10_000
BASE_COUNT = 20

# The loaded session has made a cached call, so all that ashmemo sets up late is in place.
PREPARE = "PREPARE look_up(integer) AS SELECT balance FROM accounts WHERE id = $1"
LOAD = ["LOAD 'ashmemo'", "SELECT memo_call(md5('a'))"]


def instructions(template: Path, name: str, statements: list[str]) -> int:
    """Run a single-user backend under callgrind, on a copy so that every run starts alike."""
    data = template.with_name(name)
    run("cp", "-a", template, data)
    output = run("valgrind", "--tool=callgrind", f"--callgrind-out-file={data}/callgrind.out",
                 "postgres", "--single", "-D", data, "-c", "fsync=off", "-c", "shared_buffers=16MB",
                 "-c", "exit_on_error=on", "postgres", stdin="\n".join(statements) + "\n")
    run("rm", "-rf", data)
    counts = re.findall(r"Collected : (\d+)", output)
    require(len(counts) == 1, f"callgrind gave no single count:\n{output[-2000:]}")
    return int(counts[0])


def costs(template: Path, is_loaded: bool, count: int) -> dict[str, float]:
    """Each statement's instructions: the difference that `count` more of it make."""
    name = "loaded" if is_loaded else "bare"
    base = [*(LOAD if is_loaded else []), PREPARE,
            *(sql.format(i) for sql in STATEMENTS.values() for i in range(BASE_COUNT))]
    start = instructions(template, name, base)
    return {what: (instructions(template, name, base + [sql.format(i) for i in range(count)])
                   - start) / count for what, sql in STATEMENTS.items()}


def measure(plan: Plan) -> Report:
    """statements that use no cached function, by instruction count"""
    count = plan.size(2000, 100)
    cluster = Cluster(plan.private / "template", plan.private, 5434)
    cluster.create()
    with cluster.running(), cluster.endpoint("postgres").connect() as db:
        db.run(f"""CREATE EXTENSION ashmemo;
                   CREATE TABLE accounts (id integer PRIMARY KEY, balance bigint);
                   INSERT INTO accounts SELECT id, 0 FROM generate_series(0, {ACCOUNTS - 1}) id""")
        db.run("VACUUM ANALYZE accounts")

    with ThreadPoolExecutor() as pool:
        bare, loaded = pool.map(lambda state: costs(cluster.data, state, count), (False, True))

    return Report("Statements that use no cached function", [
        paragraph(f"""Instructions a statement, counted by callgrind in a single-user backend, as
                  the difference between two runs that are {count:,} statements apart."""),
        table(["", "not loaded", "loaded", "added"],
              [[what, figure(bare[what]), figure(loaded[what]),
                f"{loaded[what] - bare[what]:,.0f}"] for what in STATEMENTS]),
    ], [Target(f"loaded: % more instructions, {what}", 100 * (loaded[what] / bare[what] - 1),
               "at most", 1) for what in STATEMENTS])
