"""The sections, in the order of a full run. A function's docstring is its line in --help."""

from collections.abc import Callable

from ..plan import Plan
from ..report import Report
from . import (bulk, fold, growth, hits, loaded, memory, miss, pages, scale, standby, view, writes)
from . import (busy_views, churn, ivm, lobsters, logging_cost, mix, release, soak,
               standard_loads, statements, totals)

# These bring servers of their own, and the others share the shop.
ON_OWN_SERVERS: dict[str, Callable[[Plan], Report]] = {
    "aggregator": lobsters.measure,
    "scaling": lobsters.scaling,
    "pgbench": standard_loads.pgbench,
    "sysbench": standard_loads.sysbench,
    "statements": statements.measure,
    "mix": mix.measure,
    "totals": totals.measure,
    "ivm": ivm.measure,
    "busy": busy_views.measure,
    "logging": logging_cost.measure,
    "churn": churn.measure,
    "release": release.measure,
    "soak": soak.measure,
}

SECTIONS: dict[str, Callable[[Plan], Report]] = {
    **ON_OWN_SERVERS,
    "hit": hits.round_trips,
    "rows": hits.rows,
    "clients": hits.many_clients,
    "standby": standby.measure,
    "miss": miss.measure,
    "mixed": writes.mixed,
    "writers": writes.writers,
    "bulk": bulk.measure,
    "view": view.measure,
    "loaded": loaded.measure,
    "scale": scale.measure,
    "memory": memory.measure,
    "pages": pages.measure,
    "fold": fold.measure,
    "growth": growth.measure,
}
