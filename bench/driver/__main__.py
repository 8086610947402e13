"""The command line: run sections, print their reports, and sum up the targets."""

import argparse
import os
import signal
import sys
import time
import traceback
from pathlib import Path

from . import docs, loads_chart, machine, pace, workload
from .cluster import Cluster
from .errors import BenchError
from .plan import ROOT, Plan
from .processes import fresh_folder
from .report import Report, Target, target_table
from .sections import ON_OWN_SERVERS, SECTIONS
from .stamp import stamped
from .time_limit import time_limit


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        prog="bench/run", formatter_class=argparse.RawDescriptionHelpFormatter,
        description="Measure ashmemo against its peers and its targets. Fails if a section cannot\n"
                    "be measured or answers differ, but not because a target is missed.",
        epilog="sections:\n" + "\n".join(f"  {name:12}{section.__doc__}"
                                         for name, section in SECTIONS.items()))
    parser.add_argument("sections", nargs="*", metavar="SECTION", help="default: all")
    parser.add_argument("--rounds", type=int, help="rounds for each contender (default: 25)")
    parser.add_argument("--seconds", type=float, help="the length of a round (default: 1)")
    parser.add_argument("--brief", action="store_true",
                        help="fewer and shorter rounds, and by default only the main sections")
    parser.add_argument("--quick", action="store_true",
                        help="tiny data and rounds, only to see that it all works")
    parser.add_argument("--limit", type=float, default=3600, metavar="SECONDS",
                        help="give up a section after so long (default: 3600)")
    parser.add_argument("--keep", action="store_true",
                        help="reuse the data that an earlier run left in $WORK")
    parser.add_argument("--write-docs", action="store_true",
                        help="update docs/performance.md and its charts")
    parser.add_argument("--check-arguments", action="store_true", help=argparse.SUPPRESS)
    arguments = parser.parse_intermixed_args()

    for name in arguments.sections:
        if name not in SECTIONS:
            parser.error(f'unknown section "{name}": use {", ".join(SECTIONS)}')
    if arguments.rounds is not None and arguments.rounds < 1:
        parser.error("--rounds must be at least 1")
    if arguments.seconds is not None and not 0.1 <= arguments.seconds <= 60:
        parser.error("--seconds must be from 0.1 to 60")
    if not 1 <= arguments.limit <= 86400:
        parser.error("--limit must be from 1 to 86400")
    if arguments.keep and not os.environ.get("WORK"):
        parser.error("--keep needs a folder to keep the data in: set WORK")
    if arguments.quick and arguments.write_docs:
        parser.error("the figures of --quick mean nothing, so they cannot go into the docs")
    if arguments.write_docs and os.environ.get("COPT"):
        parser.error("the figures in the docs are for the usual build: unset COPT")
    return arguments


def make_plan(arguments: argparse.Namespace, section: str = "") -> Plan:
    work = Path(os.environ["WORK"]).resolve()
    rounds, seconds = (2, 0) if arguments.quick else pace.of(section, arguments.brief)
    return Plan(work, Cluster(work / "data", work / "run", 5432),
                rounds=arguments.rounds or rounds, seconds=arguments.seconds or seconds,
                quick=arguments.quick)


def main() -> int:
    arguments = parse_arguments()
    if arguments.check_arguments:
        return 0

    def publish(name: str, report: Report) -> None:
        print(f"\n## {report.title}\n\n{report.markdown()}", flush=True)
        if arguments.write_docs:
            docs.write(ROOT / "docs", name, report)
            loads_chart.write(ROOT / "docs")

    plan = make_plan(arguments)
    fresh_folder(plan.private)
    publish("machine", machine.describe(plan))

    targets: list[Target] = []
    failed: list[str] = []
    has_shop = False
    names = arguments.sections or list(pace.MAIN if arguments.brief else SECTIONS)
    for name in names:
        started = time.monotonic()
        plan = make_plan(arguments, name)
        try:
            with time_limit(plan, arguments.limit):
                if name not in ON_OWN_SERVERS and not has_shop:
                    workload.load(plan, arguments.keep)
                    has_shop = True
                report = SECTIONS[name](plan)
        except Exception as error:
            problem = error if isinstance(error, BenchError) else traceback.format_exc()
            print(f"\n== {name} FAILED: {problem}", file=sys.stderr)
            failed.append(name)
            continue
        publish(name, stamped(report, name, plan))
        targets += report.targets
        print(f"\n== {name} took {time.monotonic() - started:.0f} s", file=sys.stderr)

    if len(names) > 1 and targets:
        met = sum(target.is_met for target in targets)
        print(f"\n## Targets: {met} of {len(targets)} met\n\n{target_table(targets)}", flush=True)
    if failed:
        print(f"\n== FAILED: {' '.join(failed)}", file=sys.stderr)
    return 1 if failed else 0


if __name__ == "__main__":
    # Unwind, so that the servers are stopped.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit("terminated"))
    try:
        sys.exit(main())
    except BenchError as problem:
        sys.exit(str(problem))
