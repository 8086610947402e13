"""The dashboard's totals against pg_ivm, on a server for which there is a package of it."""

import json
from pathlib import Path

from ..cache import settle
from ..clients import until_hit
from ..cluster import Cluster
from ..plan import Plan
from ..processes import fresh_folder, run_helper
from ..report import Report, Target, comparison, paragraph
from ..rounds import ratio
from ..sites import site
from .totals import (MANY_WRITERS, OURS, PG_IVM, PLAIN, READ, after_one_write, check, row_count,
                     schema, writers)

COMMITS = ("off", "on")


def take_samples() -> None:
    """bench/with-pg-ivm calls this, in the folder of its build."""
    work = Path.cwd().parent
    plan = Plan(work, Cluster(work / "data", fresh_folder(work / "run"), 5432),
                **json.loads((work / "plan.json").read_text()))
    with site(plan, schema(row_count(plan), [PLAIN, OURS, PG_IVM])) as app:
        until_hit(app.db, app.db, READ[OURS])
        settle(app.db)
        samples = {
            "versions": app.db.run("SELECT split_part(version(), ' ', 2), extversion "
                                   "FROM pg_extension WHERE extname = 'pg_ivm'")[0],
            "once": after_one_write(plan, app.db, [PLAIN, OURS, PG_IVM]),
            **{commit: writers(plan, app, PG_IVM, MANY_WRITERS, commit) for commit in COMMITS}}
        check(app.db, OURS, PG_IVM)
    (work / "samples.json").write_text(json.dumps(samples))


def measure(plan: Plan) -> Report:
    """the same totals against pg_ivm, in a chroot if this server has no package of it"""
    folder = plan.work / "ivm"
    folder.mkdir(exist_ok=True)
    (folder / "plan.json").write_text(
        json.dumps({"rounds": plan.rounds, "seconds": plan.seconds, "quick": plan.quick}))
    run_helper("with-pg-ivm", folder)
    samples = json.loads((folder / "samples.json").read_text())
    server, version = samples["versions"]

    return Report("Totals against pg_ivm", [
        paragraph(f"""These are the view, the writes and the readers of the section `totals`, on
                  PostgreSQL {server} with pg_ivm {version}."""),
        comparison(samples["once"], "µs a read after one write", OURS, "times ashmemo"),
        *(comparison(samples[commit], f"writes a second, {MANY_WRITERS} writers, "
                     f"synchronous_commit {commit}", "unwatched", "of unwatched")
          for commit in COMMITS),
    ], [Target(f"ivm: {MANY_WRITERS} writers / pg_ivm's, synchronous_commit {commit}",
               ratio(samples[commit][OURS], samples[commit][PG_IVM]), "over", 1)
        for commit in COMMITS])
