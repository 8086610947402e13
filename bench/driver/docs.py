"""Putting results into docs/performance.md, between markers, and leaving the rest alone."""

from pathlib import Path

from . import chart
from .errors import require
from .report import Report


def splice(page: str, name: str, report: Report) -> str:
    opening, closing = f"<!-- bench:{name} -->", f"<!-- /bench:{name} -->"
    block = f"{opening}\n\n{report.markdown()}\n\n{closing}"
    if opening not in page and closing not in page:
        return f"{page.rstrip()}\n\n## {report.title}\n\n{block}\n"
    before, _, rest = page.partition(opening)
    _, found, after = rest.partition(closing)
    require(bool(found), f"performance.md needs {opening} and then {closing}, or neither")
    return before + block + after


def write(folder: Path, name: str, report: Report) -> None:
    path = folder / "performance.md"
    folder.mkdir(exist_ok=True)
    page = path.read_text(encoding="utf-8") if path.exists() else "# Performance\n"
    path.write_text(splice(page, name, report), encoding="utf-8")
    if report.bars:
        (folder / "performance.svg").write_text(chart.draw(report.title, report.bars),
                                                encoding="utf-8")
