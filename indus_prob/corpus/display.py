"""What a notebook shows: short tables, with glyphs where the user has the font, and data frames."""

import zlib
from collections.abc import Mapping, Sequence
from html import escape
from typing import Any

from indus_prob.corpus.glyphs import Glyphs, find_glyphs
from indus_prob.corpus.signs import OPEN
from indus_prob.errors import InputError

ROWS = 10
_MOST_TOKENS = 40
_LEFT = 'style="text-align: left"'


class Signs(str):
    """A cell that holds a text or a sign, beside which glyphs can be drawn."""


class Marked(Signs):
    """A reading, of which some signs are restored."""

    restored: Sequence[int] = ()


def frame(columns: Mapping[str, Any] | Sequence[Mapping[str, Any]], names: Sequence[str] | None = None) -> Any:
    """Make a pandas `DataFrame` from columns or records, or say how to install pandas."""
    try:
        import pandas
    except ImportError as error:
        raise InputError("to_pandas() needs pandas. Install it, or indus-prob's `notebooks` extra.") from error
    return pandas.DataFrame(columns, columns=names)


def table(
    caption: str, headings: Sequence[str], rows: Sequence[Sequence[object]], more: int = 0, signs: str = OPEN
) -> str:
    """Write a table as HTML, in which every cell is escaped. `more` is how many items are not shown."""
    glyphs = find_glyphs(signs)
    texts = [cell for row in rows for cell in row if isinstance(cell, Signs)]
    used = {glyph for text in texts for _, glyph in glyphs.strip(text) if glyph}
    # Each table embeds a part of the font, and so needs a name of its own for it.
    family = f"Indus{zlib.crc32(''.join(sorted(used)).encode())}"
    font = ""
    if used:
        source = f'url("data:font/ttf;base64,{glyphs.embedded(used)}")'
        font = f"<style>@font-face {{ font-family: {family}; src: {source} }}</style>"
    head = "".join(f"<th {_LEFT}>{escape(heading)}</th>" for heading in headings)
    body = "".join(_row(row, glyphs, family) for row in rows)
    rest = f"<p>and {more:,} more</p>" if more > 0 else ""
    return f"{font}<p>{escape(caption)}</p><table><tr>{head}</tr>{body}</table>{rest}"


def _row(cells: Sequence[object], glyphs: Glyphs, family: str) -> str:
    return "<tr>" + "".join(f"<td {_LEFT}>{_cell(cell, glyphs, family)}</td>" for cell in cells) + "</tr>"


def _cell(cell: object, glyphs: Glyphs, family: str) -> str:
    if not isinstance(cell, Signs):
        return escape(str(cell))
    tokens = cell.split()
    shown = tokens[:_MOST_TOKENS]
    restored = cell.restored if isinstance(cell, Marked) else ()
    text = " ".join(
        f"<mark>{escape(token)}</mark>" if place in restored else escape(token) for place, token in enumerate(shown)
    )
    if len(tokens) > len(shown):
        text += f" and {len(tokens) - len(shown):,} more"
    drawn = [
        f'<span style="font: 1.4em {family}">{glyph}</span>' if glyph else f"<small>{escape(token)}</small>"
        for token, glyph in glyphs.strip(" ".join(shown))
    ]
    return f"{text}&emsp;{' '.join(drawn)}" if drawn else text
