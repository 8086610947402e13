"""A fold after one new event, against a replay of the stream."""

from statistics import median

from ..cache import settle
from ..errors import require
from ..plan import Plan
from ..report import Report, Target, comparison, paragraph
from ..rounds import interleave, ratio

FOLD = "SELECT state FROM balance(1)"
REPLAY = "SELECT replay(e) FROM (SELECT e FROM events e WHERE account = 1 ORDER BY number) stream"
EVENTS_A_ROUND = 20


def measure(plan: Plan) -> Report:
    """a fold of 100,000 events plus a new one, against a replay"""
    events = plan.size(100_000, 2000)
    with plan.cluster.running(), plan.cluster.scratch_database() as db:
        db.run(f"""
            CREATE TABLE events (account integer, number bigserial, cents integer,
                                 PRIMARY KEY (account, number)) WITH (autovacuum_enabled = off);
            INSERT INTO events (account, cents)
            SELECT 1, i % 97 FROM generate_series(1, {events}) i;
            CREATE FUNCTION apply(state bigint, event events) RETURNS bigint LANGUAGE plpgsql
            IMMUTABLE AS 'BEGIN RETURN (state * 31 + event.cents) % 1000000007; END';
            CREATE AGGREGATE replay(events) (sfunc = apply, stype = bigint, initcond = '0')""")
        db.run("VACUUM ANALYZE events")
        db.run("SELECT memo_fold('balance', 'events', 'account', 'number', 'apply', '0')")
        for _ in range(3):
            db.run(FOLD)

        def after_one_event() -> float:
            db.run("INSERT INTO events (account, cents) VALUES (1, 5)")
            return db.time(FOLD) * 1e6

        def fold_cost() -> float:
            cost = median(after_one_event() for _ in range(EVENTS_A_ROUND))
            require(db.value(FOLD) == db.value(REPLAY), "the fold differs from the replay")
            settle(db)
            return cost

        costs = interleave(plan.rounds, {"fold, one new event": fold_cost,
                                         "replay": lambda: db.time(REPLAY, plan.moment) * 1e6})

    return Report("Folds", [
        paragraph(f"""The stream has {events:,} events. The replay is an aggregate with the same
                  PL/pgSQL step function."""),
        comparison(costs, "µs a call", "fold, one new event", "times the fold"),
    ], [Target("fold: speed of the fold / replay",
               ratio(costs["replay"], costs["fold, one new event"]), "at least", 100)])
