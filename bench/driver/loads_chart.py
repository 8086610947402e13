"""The chart of the application loads. They come from several sections, so it reads the page."""

import re
from pathlib import Path

from .chart import LABELS, OTHERS, OURS, ROW, TEXT, TOP, WIDTH, text
from .report import figure

TITLE = "Speed with memo_enable(), as a multiple of no cache"
LEFT, LONGEST_BAR = LABELS + 60, 440
NOISE = 1.1  # a bar up to this is grey


def charted(load: str, gain: float) -> str:
    """A comment for the page, which gives the chart a bar."""
    return f"<!-- chart: {load}: {figure(gain)} -->"


def write(folder: Path) -> None:
    page = (folder / "performance.md").read_text(encoding="utf-8")
    gains = re.findall(r"^<!-- chart: (.+): ([\d.]+) -->$", page, re.M)
    if not gains:
        return
    scale = LONGEST_BAR / max(1, *(float(gain) for _, gain in gains))
    height = TOP + ROW * len(gains) + 8
    parts = [f'<svg xmlns="http://www.w3.org/2000/svg" width="{WIDTH}" height="{height}" '
             f'viewBox="0 0 {WIDTH} {height}" role="img" font-family="sans-serif" font-size="14" '
             f'fill="{TEXT}">', f"<title>{TITLE}</title>",
             text(8, 20, TITLE, ' font-size="16" font-weight="bold"'),
             text(8, 40, "The line is no cache")]
    for number, (load, gain) in enumerate(sorted(gains, key=lambda each: -float(each[1]))):
        middle, length = TOP + ROW * number + ROW // 2, float(gain) * scale
        parts += [text(LEFT - 10, middle + 5, load, ' text-anchor="end"'),
                  f'<rect x="{LEFT}" y="{middle - 9}" width="{length:.1f}" height="18" '
                  f'fill="{OURS if float(gain) > NOISE else OTHERS}"/>',
                  text(LEFT + max(length, scale) + 8, middle + 5, gain)]
    parts += [f'<path d="M{LEFT + scale:.1f} {TOP}V{height}" stroke="{TEXT}"/>', "</svg>\n"]
    (folder / "applications.svg").write_text("\n".join(parts), encoding="utf-8")
