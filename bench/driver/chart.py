"""The bar chart. It has no background, and its colours have contrast on white and on black."""

from statistics import median
from xml.sax.saxutils import escape

from .report import Bar, figure

TEXT, OURS, OTHERS = "#768390", "#2f81f7", "#9aa4af"
WIDTH, LABELS, LONGEST_BAR, TOP, ROW = 800, 230, 390, 60, 28


def text(x: float, y: float, content: str, attributes: str = "") -> str:
    return f'<text x="{x:.0f}" y="{y:.0f}"{attributes}>{escape(content)}</text>'


def draw(title: str, bars: list[Bar]) -> str:
    scale = LONGEST_BAR / max(max(bar.rates) for bar in bars)
    height = TOP + ROW * len(bars) + 8
    parts = [
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{WIDTH}" height="{height}" '
        f'viewBox="0 0 {WIDTH} {height}" role="img" font-family="sans-serif" font-size="14" '
        f'fill="{TEXT}">',
        f"<title>{escape(title)}</title>",
        text(8, 20, title, ' font-size="16" font-weight="bold"'),
        text(8, 40, "Calls a second: the median round, and a line from the slowest to the fastest"),
    ]
    for number, bar in enumerate(sorted(bars, key=lambda bar: -median(bar.rates))):
        middle = TOP + ROW * number + ROW // 2
        rate = median(bar.rates)
        low, high = LABELS + min(bar.rates) * scale, LABELS + max(bar.rates) * scale
        style = f' font-weight="bold" fill="{OURS}"' if bar.is_ours else ""
        parts += [
            text(LABELS - 10, middle + 5, bar.label, ' text-anchor="end"' + style),
            f'<rect x="{LABELS}" y="{middle - 9}" width="{rate * scale:.1f}" height="18" '
            f'fill="{OURS if bar.is_ours else OTHERS}"/>',
            f'<path d="M{low:.1f} {middle}H{high:.1f}" stroke="{TEXT}" stroke-width="2"/>',
            text(high + 8, middle + 5,
                 figure(rate) + (" (can be stale)" if bar.can_be_stale else ""), style),
        ]
    return "\n".join([*parts, "</svg>\n"])
