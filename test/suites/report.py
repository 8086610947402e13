"""Report on one run of scripts/postgres-suites, and fail unless all that differs has a class.

    report.py FOLDER MODE SUITE
"""

import re
import sys
from collections import Counter, defaultdict
from pathlib import Path

from classes import classify
from outputs import Difference, differences

ALARMS = (r"terminated by signal|TRAP:|PANIC:|WARNING: .*(leak|not closed|still active)"
          r"|WARNING: +cached result of .* differs")


def scheduled_tests(source: Path) -> list[str]:
    schedule = next(source.glob("*_schedule")).read_text()
    return " ".join(re.findall(r"^test: (.*)", schedule, re.M)).split()


def passed_tests(run: Path) -> set[str]:
    """Those whose output is one that PostgreSQL expects. Version 16 changed how that is said."""
    log = (run / "run.log").read_text()
    return {*re.findall(r"(\S+) +\.\.\. ok", log), *re.findall(r"^ok \d+ +[-+] (\S+)", log, re.M)}


def report_outputs(source: Path, plain: Path, run: Path, mode: str) -> bool:
    tests, passed = scheduled_tests(source), passed_tests(run)
    by_class: dict[str | None, list[Difference]] = defaultdict(list)
    for test in tests:
        if test not in passed:
            script = source / (f"sql/{test}.sql" if source.name == "regress"
                               else f"specs/{test}.spec")
            outputs = (folder / "results" / f"{test}.out" for folder in (plain, run))
            for difference in differences(script, *outputs):
                by_class[classify(difference, mode)].append(difference)

    differing = {difference.test for group in by_class.values() for difference in group}
    print(f"{len(tests) - len(differing)} of {len(tests)} tests are identical")
    with (run / "differences.txt").open("w") as listing:
        for name, group in sorted(by_class.items(), key=lambda item: -len(item[1])):
            label = name or "IN NO CLASS"
            print(f"  {label}: {len(group)} statements in {len({d.test for d in group})} tests")
            for each in group:
                print(f"== {label}: {each.test}", each.statement, *each.changes, "",
                      sep="\n", file=listing)
    if by_class:
        print(f"  (listed in {run / 'differences.txt'})")
    for each in by_class.get(None, [])[:10]:
        print(f"\n== {each.test}", each.statement, *each.changes[:20], sep="\n")
    return None not in by_class


def report_log(run: Path, mode: str) -> bool:
    log = (run / "server.log").read_text(errors="replace")
    outcomes = Counter(re.sub(r'"[^"]*"|pg_temp\S+|public\.\S+', "...", outcome)
                       for outcome in re.findall(r"LOG: +drive: (.*)", log))
    for outcome, count in sorted(outcomes.items()):
        print(f"{outcome} ({count})")

    hits, misses, bypasses = map(int, (run / "counts").read_text().split())
    print(f"{hits} hits, {misses} misses, {bypasses} bypasses")
    problems = [line for line in log.splitlines() if re.search(ALARMS, line)]
    if hits == 0 and mode != "watched":
        problems.append("nothing hit, so the run shows nothing")
    for problem in problems:
        print(f"FAULT: {problem}")
    return not problems


def main(folder: str, mode: str, suite: str) -> int:
    top = Path(folder)
    run = top / mode / suite
    are_outputs_good = report_outputs(top / "source" / suite, top / "plain" / suite, run, mode)
    return 0 if report_log(run, mode) and are_outputs_good else 1


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
