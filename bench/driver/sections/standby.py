"""Hits on a streaming standby."""

from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from functools import partial

from ..cache import hitting, settle
from ..cluster import Cluster
from ..pgbench import Loads
from ..plan import Plan
from ..processes import background
from ..report import Report, Target, comparison, paragraph
from ..rounds import interleave, ratio
from ..workload import FLOOR, MEMO_CALL, open_shop, read_script, unread_write_script, warm

WRITES_A_SECOND = 1000


@contextmanager
def writing(plan: Plan) -> Iterator[None]:
    script = plan.private / "writer.sql"
    script.write_text(f"{unread_write_script(plan)};\n")
    script.chmod(0o644)
    with background(plan.private / "writer.log", "pgbench", "--no-vacuum", "-f", script,
                    "--rate", WRITES_A_SECOND, "--time", 3600,
                    plan.shop.setting("synchronous_commit", "off").conninfo()):
        yield


def measure(plan: Plan) -> Report:
    """a hit on a standby, with the primary idle and writing"""
    standby = Cluster(plan.private / "standby", plan.private, 5433)
    endpoint = standby.endpoint(plan.shop.database)
    blocks = [paragraph(f"""The entries come from the primary. When it writes, it updates watched
                        rows that no entry has read, {WRITES_A_SECOND:,} times a second.""")]
    targets = []

    with open_shop(plan) as primary:
        warm(plan, primary, MEMO_CALL)
        settle(primary)
        standby.copy_as_standby(plan.cluster)
        with standby.running(), endpoint.loading().connect() as db, Loads(plan) as loads:
            hitting(db, partial(warm, plan, db, MEMO_CALL), plan.customers)
            floor = loads.start(endpoint, {read_script(plan, FLOOR): 1})
            cached = loads.start(endpoint.loading(), {read_script(plan, MEMO_CALL): 1})
            for state, activity in ("idle", nullcontext()), ("writing", writing(plan)):
                ours = f"ashmemo, primary {state}"
                with activity:
                    rates = interleave(plan.rounds, {"floor": floor.rate,
                                                     ours: partial(cached.rate_of_hits, db)})
                blocks.append(comparison(rates, "calls a second", "floor", "of the floor"))
                targets.append(Target(f"standby: hit / floor, primary {state}",
                                      ratio(rates[ours], rates["floor"]), "at least", 0.70))
    return Report("A hit on a standby", blocks, targets)
