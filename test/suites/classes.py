"""The ways in which PostgreSQL's own tests may tell that ashmemo is there.

docs/guarantees.md names each class. None of them is a wrong result.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass
from itertools import dropwhile

from outputs import Difference


def has(pattern: str, text: str) -> bool:
    return re.search(pattern, text, re.I | re.M) is not None


def keeps_errors(difference: Difference) -> bool:
    return not has(r"^[-+]ERROR:", "\n".join(difference.changes))


@dataclass(frozen=True)
class Rule:
    """A difference fits if all of these are found in it, and it passes the check."""

    modes: str = ""
    test: str = ".*"
    statement: str = ""
    change: str = ""
    check: Callable[[Difference], bool] = keeps_errors

    def fits(self, difference: Difference, mode: str) -> bool:
        return (has(self.modes, mode) and has(f"^({self.test})$", difference.test)
                and has(self.statement, difference.statement)
                and has(self.change, "\n".join(difference.changes)) and self.check(difference))


def rows(lines: list[str], without: str) -> list[str]:
    """A result's lines, less their padding, its rule, its count of rows and those that match."""
    return [" ".join(line.replace("|", " | ").split()) for line in lines
            if not has(rf"^[-+]*$|^\(\d+ rows?\)$|{without}", line)]


def but_for(pattern: str) -> Callable[[Difference], bool]:
    return lambda difference: rows(difference.plain, pattern) == rows(difference.ours, pattern)


def leaks_no_more(difference: Difference) -> bool:
    """A function that tells of the values it is given must be given none that it was not before."""
    notice = "^NOTICE: +(f_leak =>|snooped value:)"
    return but_for(notice)(difference) and all(
        line in difference.plain for line in difference.ours if has(notice, line))


def says_less(difference: Difference) -> bool:
    """Notices and warnings are missing, and nothing else differs."""
    return (all(change.startswith("-") for change in difference.changes)
            and has("^-(NOTICE|WARNING):", difference.changes[0])
            and keeps_errors(difference)
            and result_of(difference.plain) == result_of(difference.ours))


def result_of(lines: list[str]) -> list[str]:
    """The lines from the rule under a result's header on."""
    return list(dropwhile(lambda line: not has(r"^-[-+]*$", line), lines))


def reorders(difference: Difference) -> bool:
    return (not has(r"order\s+by", difference.statement)
            and sorted(difference.plain) == sorted(difference.ours))


def anything(_: Difference) -> bool:
    return True


CLASSES: dict[str, list[Rule]] = {
    "EXPLAIN's text": [Rule(statement=r"\A\s*explain\b")],
    "listings that show ashmemo's objects and locks": [
        Rule(statement=r"\bpg_\w+|^\\d", change="ashmemo", check=but_for("ashmemo")),
        Rule(test="event_trigger", check=but_for("^NOTICE: .* type=trigger identity=ashmemo_")),
        Rule(test="type_sanity", check=but_for(r"\| value +\| +\d+ \| (bytea|sealed)$")),
        Rule(modes="watched", test="triggers",
             statement=r"(count\(\*\)|tgenabled) from pg_trigger"),
        Rule(test="partition-drop-index-locking", statement="^step s3getlocks",
             check=but_for(r"^ +\|\w+ *\|ShareRowExclusiveLock\|")),
        Rule(test="alter_table", statement="from my_locks",
             check=but_for(r"^ (entries|loader|changes|changed_rows)\w* +\| AccessShareLock$")),
    ],
    "a wrapped function's definition": [
        Rule(modes="wrapped", statement=r"pg_get_functiondef|^\\sf", change="LANGUAGE ashmemo_"),
        Rule(modes="wrapped", test="opr_sanity", statement="probin IS NOT NULL"),
    ],
    "a wrapped function cannot be made LEAKPROOF": [
        Rule(modes="wrapped", statement="LEAKPROOF", change="It is LEAKPROOF", check=anything),
        Rule(modes="wrapped", test="create_function_sql", statement="proleakproof",
             check=but_for("functest_e_1")),
    ],
    "a wrapped SQL function is not inlined": [
        Rule(modes="wrapped", change='CONTEXT: +SQL function "', check=but_for("^CONTEXT:")),
        # Inlined, a function that is a CASE leaves out the argument that would overflow.
        Rule(modes="wrapped", test="polymorphism", statement=r"sql_if\(f1 > 0", check=anything),
    ],
    "how often a function's notices and warnings appear": [
        Rule(modes="wrapped|verified|statements", check=says_less),
        Rule(modes="wrapped", check=leaks_no_more),
        Rule(modes="wrapped", test="plpgsql", statement=r"strtest\(\)",
             check=but_for("^WARNING: +nonstandard use|^HINT: +Use the escape")),
    ],
    "the order of rows without ORDER BY": [Rule(modes="verified|statements", check=reorders)],
    "the server's counts of scans and plans": [
        Rule(modes="wrapped|verified|statements", test="stats",
             statement="pg_stat_have_stats|^step s1_table_stats"),
        Rule(modes="verified|statements", test="plancache",
             statement="generic_plans, custom_plans"),
    ],
    "SECURITY LABEL finds a provider": [
        Rule(test="security_label", change="^-ERROR: +no security label providers", check=anything),
    ],
    "a watched table cannot be turned into a view by a rule": [
        Rule(statement='rule "_RETURN"', change="to a view because it has triggers",
             check=anything),
        Rule(modes="watched|verified|statements", test="create_view|rules",
             statement=r"\b(tt27|tt28|rules_fooview\w*)\b", check=anything),
    ],
}


def classify(difference: Difference, mode: str) -> str | None:
    return next((name for name, rules in CLASSES.items()
                 if any(rule.fits(difference, mode) for rule in rules)), None)
