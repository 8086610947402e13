"""The link aggregator, with plain SQL and memo_enable(), against its ceiling and its peers."""

import hashlib
import json
import socket
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from itertools import islice
from statistics import median

from ..aggregator import SIGNED_IN, SKEW, Size, is_read, requests, schema, scripts, usual_size
from ..cache import counted
from ..clients import percentile
from ..cluster import Cluster
from ..errors import require
from ..libpq import Connection
from ..loads_chart import charted
from ..pgbench import CLIENTS, Load, Loads
from ..plan import Plan
from ..processes import background, fresh_folder
from ..report import RatioTable, Report, Target, comparison, figure, paragraph, table, with_interval
from ..rounds import interleave, ratio
from ..sites import Contenders, Site, copy_of, loaded, pooled

Rows = list[list[str]]
PLAIN, AUTO, PGPOOL, CEILING = "no cache", "auto", "Pgpool-II", "ceiling"
STRETCH, WARMING_ROUNDS, SAMPLED_PAGES, TTL, MANY_CLIENTS = 2, 10, 100, 10, 32
MEMORY_MB, COLD_ROUNDS = 128, 30
USUAL, CROWDED, LARGE = "as usual", f"{MANY_CLIENTS} clients", "ten times the data"


@contextmanager
def enabled(plan: Plan, data: Cluster, megabytes: int = MEMORY_MB) -> Iterator[Site]:
    with copy_of(plan, data, {"ashmemo.memory": f"{megabytes}MB"}) as app:
        app.db.run("SELECT memo_enable()")
        yield app


def changed_shares(db: Connection, size: Size, pages: int) -> dict[str, float]:
    """For each read, the share of its repeats whose result differs from the last one."""
    last: dict[str, Rows] = {}
    repeats: Counter[str] = Counter()
    changes: Counter[str] = Counter()
    current: set[str] = set()  # the reads that have run since the last write that any can see
    db.run("BEGIN")
    for page in islice(requests(size, seed=1), pages):
        for statement, sql in page:
            rows = last[sql] if sql in current else db.run(sql)
            if is_read(statement):
                current.add(sql)
            elif "read_markers" not in statement:
                current.clear()
            if is_read(statement) and sql in last:
                repeats[statement] += 1
                changes[statement] += rows != last[sql]
            last[sql] = rows
    db.run("ROLLBACK")
    db.run("VACUUM")
    return {statement: changes[statement] / count for statement, count in repeats.items()}


def at_best(shares: dict[str, float], statement: str) -> str:
    if statement not in shares:
        return f"{statement};"
    return (f"\\if random(1, 1000000) <= {round(shares[statement] * 1e6)}\n{statement};\n"
            "\\else\nSELECT 1;\n\\endif")


def compare(client: Connection, sample: list[str]) -> None:
    """The client's transaction must have one snapshot."""
    for sql in sample:
        require(client.run(sql) == client.run(f"/* memo off */ {sql}"), f"a wrong answer: {sql}")


def compare_sample(client: Connection, sample: list[str]) -> None:
    client.run("BEGIN ISOLATION LEVEL REPEATABLE READ")
    compare(client, sample)
    client.run("COMMIT")


def latencies(load: Load, since: list[int]) -> list[float]:
    """Each page's ms, but for those during which pgbench was stopped."""
    times = [int(line.split()[2]) / 1000 for log, start in zip(load.logs, since, strict=True)
             for line in log.path.read_bytes()[start:log.position].splitlines()]
    return [each for each in times if each < 1000 * (load.seconds or 1)]


class Redis:
    """Redis in front of the reads, as an application would put it there."""

    def __init__(self, connection: socket.socket, db: Connection) -> None:
        self.stream, self.db = connection.makefile("rwb"), db

    def command(self, *words: str) -> bytes | None:
        self.stream.write((f"*{len(words)}\r\n"
                           + "".join(f"${len(word)}\r\n{word}\r\n" for word in words)).encode())
        self.stream.flush()
        head = self.stream.readline()
        require(head[:1] in (b"+", b"$"), f"Redis answered {head!r}")
        return None if head[:1] == b"+" or int(head[1:]) < 0 else self.stream.readline()

    def run(self, sql: str) -> Rows:
        if not is_read(sql):
            return self.db.run(sql)
        key = hashlib.sha256(sql.encode()).hexdigest()
        stored = self.command("GET", key)
        rows: Rows = json.loads(stored) if stored else self.db.run(sql)
        if not stored:
            self.command("SET", key, json.dumps(rows), "EX", str(TTL))
        return rows


@contextmanager
def redis(plan: Plan, db: Connection) -> Iterator[Redis]:
    path = fresh_folder(plan.private / "redis") / "socket"
    with (background(path.with_name("log"), "redis-server", "--port", 0, "--unixsocket", path,
                     "--dir", path.parent, "--save", "", socket=path),
          socket.socket(socket.AF_UNIX) as connection):
        connection.connect(str(path))
        yield Redis(connection, db)


def serve(size: Size, seconds: float, run: Callable[[str], Rows], plain: Connection,
          warm_up: float = 0) -> list[str]:
    """The pages a second of one client, and how many of every 50th page's answers are stale."""
    checked, stale, busy, served = 0, 0, 0.0, 0
    pages = requests(size, seed=2)
    end = time.monotonic() + warm_up
    while time.monotonic() < end:
        for _, sql in next(pages):
            run(sql)
    end = time.monotonic() + seconds
    for page in pages:
        for _, sql in page:
            started = time.perf_counter()
            rows = run(sql)
            busy += time.perf_counter() - started
            if served % 50 == 0 and is_read(sql):
                checked += 1
                stale += rows != plain.run(sql)
        served += 1
        if time.monotonic() > end and checked:
            break
    return [figure(served / busy), f"{stale:,} of {checked:,}"]


def beside_redis(plan: Plan, size: Size, plain: Site, ours: Site) -> list[str]:
    seconds = plan.size(2 * TTL, 1)
    with (plain.endpoint.connect() as db, ours.endpoint.connect() as client,
          redis(plan, db) as cache):
        ours.db.run("SET ashmemo.enabled = off")
        rows = [[PLAIN, *serve(size, seconds / 8, db.run, db)],
                [AUTO, *serve(size, seconds / 4, client.run, ours.db, seconds / 2)],
                [f"Redis, TTL {TTL} s", *serve(size, seconds / 2, cache.run, db, seconds / 2)]]
    require(rows[1][2].startswith("0 of"), f"{rows[1][2]} answers of ashmemo were stale")
    return [paragraph(f"""pgbench cannot ask Redis. So here one client in Python sends the pages,
                      unprepared, in one run for each. Each cache first warms for
                      {seconds / 2:g} s."""),
            table(["", "pages a second", "stale answers in a sample"], rows)]


def measure(plan: Plan) -> Report:
    """a link aggregator in auto, against its ceiling, Pgpool-II and Redis"""
    size, replayed = usual_size(plan), plan.size(4000, 300)
    sample = [sql for page in islice(requests(size, seed=3), SAMPLED_PAGES)
              for _, sql in page if is_read(sql)]
    sampled_hits = []

    with (loaded(plan, schema(size)) as data, copy_of(plan, data) as plain,
          copy_of(plan, data) as ideal, copy_of(plan, data) as behind, enabled(plan, data) as ours):
        shares = changed_shares(ideal.db, size, replayed)
        with pooled(plan, behind) as pool, Loads(plan) as loads, ours.endpoint.connect() as client:
            start = partial(loads.start, stretch=STRETCH)
            running = {PLAIN: start(plain.endpoint, scripts(size)),
                       PGPOOL: start(pool, scripts(size), protocol="simple"),
                       CEILING: start(ideal.endpoint, scripts(size, partial(at_best, shares)))}
            cold = time.monotonic()
            cached = running[AUTO] = start(ours.endpoint, scripts(size))
            warming = [(cached.rate(), time.monotonic() - cold)
                       for _ in range(plan.size(COLD_ROUNDS, 2))]

            def rate_of_ours() -> float:
                rate = ours.rate(cached)
                _, counts = counted(ours.db, partial(compare_sample, client, sample))
                sampled_hits.append(counts.hits)
                return rate

            since = {name: [log.position for log in load.logs] for name, load in running.items()}
            rates = interleave(plan.rounds, {**{name: load.rate for name, load in running.items()},
                                             AUTO: rate_of_ours}, warm_up=False)
            times = {name: latencies(load, since[name]) for name, load in running.items()}
        of_redis = beside_redis(plan, size, plain, ours)

    warm = [seconds for rate, seconds in warming if rate >= 0.9 * median(rates[AUTO])]
    return Report("A link aggregator", [
        paragraph(f"""A site like Lobsters has {size.stories:,} stories, {size.comments:,} comments
                  and {size.users:,} users, drawn by Zipf's law with exponent {SKEW}. Scores are
                  computed from votes. `bench/driver/aggregator.py` has the pages and their shares;
                  {SIGNED_IN:.0%} of a story's readers are signed in, and write a read marker. The
                  servers have `synchronous_commit` off and `ashmemo.memory = {MEMORY_MB}MB`, and
                  rounds take {plan.seconds * STRETCH:g} s. The ceiling runs a read only as often as
                  its result changed in a replay of {replayed:,} pages, and else `SELECT 1`: it
                  never pays for a first read. Pgpool-II gets the simple protocol."""),
        comparison(rates, "pages a second", PLAIN, "times no cache", (
            "ms a page: median, 99th percentile",
            {name: f"{figure(median(each))}, {figure(percentile(each, 99))}"
             for name, each in times.items()})),
        paragraph(f"""A cold cache {"reached" if warm else "had not reached"} 0.9 of its rate after
                  {(warm or [warming[-1][1]])[0]:.0f} s, and the rounds began after
                  {warming[-1][1]:.0f} s. Between them,
                  {len(sample) * plan.rounds:,} answers were compared with the plain ones under the
                  same snapshot; {sum(sampled_hits):,} of them were hits, and none differed."""),
        *of_redis,
        charted("link aggregator", ratio(rates[AUTO], rates[PLAIN])),
    ], [
        Target("link aggregator: auto / no cache", ratio(rates[AUTO], rates[PLAIN]),
               "at least", 0.95),
        Target("link aggregator: auto / no cache, first round",
               cached.first_rate / running[PLAIN].first_rate, "at least", 0.85),
        Target("link aggregator: auto / ceiling", ratio(rates[AUTO], rates[CEILING]),
               "at least", 0.75),
        Target("link aggregator: auto / Pgpool-II", ratio(rates[AUTO], rates[PGPOOL]), "over", 1),
    ])


def scaling(plan: Plan) -> Report:
    """the aggregator with 32 clients, ten times the data, and a tenth of the memory"""
    size = usual_size(plan)
    tenfold = Size(10 * size.stories)
    contenders: Contenders = {}

    with ExitStack() as stack:
        data, large_data = (stack.enter_context(loaded(plan, schema(each)))
                            for each in (size, tenfold))
        plain, large_plain = (stack.enter_context(copy_of(plan, each))
                              for each in (data, large_data))

        def add(name: str, size: Size, clients: int, ours: Site) -> None:
            loads = stack.enter_context(Loads(plan))
            uncached, cached = (loads.start(each.endpoint, scripts(size), clients, stretch=STRETCH)
                                for each in (large_plain if size == tenfold else plain, ours))
            for _ in range(WARMING_ROUNDS):
                cached.run()
            contenders.update({f"{name}, {PLAIN}": uncached.rate, name: partial(ours.rate, cached)})

        usual = stack.enter_context(enabled(plan, data))
        add(USUAL, size, CLIENTS, usual)
        add(CROWDED, size, MANY_CLIENTS, stack.enter_context(enabled(plan, data)))
        add(LARGE, tenfold, CLIENTS, stack.enter_context(enabled(plan, large_data, 10 * MEMORY_MB)))
        used = usual.db.number("SELECT memo_memory_used()") / 2**20
        tenth = max(int(used / 10), 1)
        starved = f"ashmemo.memory = {tenth}MB"
        add(starved, size, CLIENTS, stack.enter_context(enabled(plan, data, tenth)))
        rates = interleave(plan.rounds, contenders, warm_up=False)

    pairs = {name: (rates[name], rates[f"{name}, {PLAIN}"])
             for name in (USUAL, CROWDED, LARGE, starved)}
    gains = {name: ratio(*pair) for name, pair in pairs.items()}
    return Report("The aggregator at other sizes", [
        paragraph(f"""Each cache warms for {(WARMING_ROUNDS + 1) * STRETCH * plan.seconds:g} s.
                  By then the entries took {used:.0f} MB as usual, and the last row has a tenth of
                  that, or the least that can be set. Ten times the data has ten times the
                  memory."""),
        RatioTable(["", f"{PLAIN}, pages a second", "auto, times no cache"],
                   [[name, figure(median(pair[1])), with_interval(*pair)]
                    for name, pair in pairs.items()], list(gains.values())),
    ], [
        *(Target(f"scaling: gain with {name} / {USUAL}", gains[name] / gains[USUAL],
                 "at least", 0.8) for name in (CROWDED, LARGE)),
        Target(f"scaling: gain with {starved}", gains[starved], "at least", 1),
    ])
