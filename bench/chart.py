"""Draws CPU per token as an SVG bar chart whose colours suit light and dark pages alike."""

from dataclasses import dataclass
from html import escape

WIDTH, LABELS, LONGEST, ROW, BAR, TOP = 730, 235, 420, 30, 18, 62
TITLE = "Server CPU per token (shorter is better)"
TEXT, KEYS, REST = "#768390", "#3d85d1", "#e08a2e"


@dataclass(frozen=True)
class Bar:
    """In seconds of CPU for a token; `private_key` is a part of `total`."""

    name: str
    total: float
    private_key: float


def svg(bars: list[Bar]) -> str:
    scale, height = LONGEST / max(bar.total for bar in bars), TOP + ROW * len(bars)
    lines = [
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{WIDTH}" height="{height}"'
        f' viewBox="0 0 {WIDTH} {height}" role="img"'
        f' font-family="system-ui, sans-serif" font-size="13" fill="{TEXT}">',
        f"<title>{TITLE}</title>",
        _text(LABELS, 2, TITLE, ' font-weight="bold"'),
    ]
    for x, colour, meaning in [(0, KEYS, "private-key operations"), (190, REST, "everything else")]:
        lines += [_box(LABELS + x, 28, BAR, colour), _text(LABELS + x + BAR + 6, 28, meaning)]
    for index, bar in enumerate(bars):
        y, whole = TOP + ROW * index, bar.total * scale
        # The two are measured apart, so noise can put the part above the whole.
        keys = min(bar.private_key * scale, whole)
        lines += [
            _text(LABELS - 10, y, bar.name, ' text-anchor="end"'),
            _box(LABELS, y, keys, KEYS),
            _box(LABELS + keys, y, whole - keys, REST),
            _text(LABELS + whole + 8, y, f"{bar.total * 1000:.2f} ms"),
        ]
    return "\n".join([*lines, "</svg>\n"])


def _box(x: float, y: int, width: float, colour: str) -> str:
    return f'<rect x="{x:.1f}" y="{y}" width="{width:.1f}" height="{BAR}" fill="{colour}"/>'


def _text(x: float, top: int, text: str, attributes: str = "") -> str:
    return f'<text x="{x:.1f}" y="{top + BAR - 4}"{attributes}>{escape(text)}</text>'
