"""How many rounds a section has, and how long they are.

A full run gives most sections the same. A brief one spends its time where the noise is widest:
hits get many short rounds, and loads that leave work to the worker get fewer and longer ones.
"""

FULL = 25, 1.0
BRIEF = 9, 0.2

# These have one long run, of rounds times seconds. Churn's must span several prunings.
LONG = {"soak": (20, 60.0), "churn": (21, 4.0)}

# What a brief run does by default, in this order.
MAIN = {
    "aggregator": (9, 0.5),
    "pgbench": (15, 0.5),
    "statements": (31, 0.2),
    "logging": (21, 1.0),
    "mix": BRIEF,
    "totals": (21, 0.8),
    "busy": (41, 0.3),
    "release": (41, 0.2),
    "hit": (25, 0.2),
    "miss": (15, 0.2),
    "mixed": (7, 0.5),
    "memory": BRIEF,
    "churn": LONG["churn"],
    "sysbench": (13, 1.0),
    "scaling": (9, 0.5),
    "ivm": (5, 0.5),
}


def of(section: str, is_brief: bool) -> tuple[int, float]:
    if section in LONG:
        return LONG[section]
    return MAIN.get(section, BRIEF) if is_brief else FULL
