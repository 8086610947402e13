"""The sections, in the order of a full run. A function's docstring is its line in --help."""

from collections.abc import Callable

from ..plan import Plan
from ..report import Report
from . import (bulk, fold, growth, hits, loaded, memory, miss, pages, scale, standby, view, writes)

SECTIONS: dict[str, Callable[[Plan], Report]] = {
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
