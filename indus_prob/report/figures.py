"""Drawing a figure as PNG and PDF. Matplotlib is slow to import, and a report may have no figure."""

import io
import re
import warnings
from functools import cache
from pathlib import Path

from indus_prob.corpus.glyphs import Glyphs
from indus_prob.errors import InputError
from indus_prob.report.document import Figure

_DOTS_PER_INCH = 200


@cache
def font_family(font: str) -> str:
    """The name by which Matplotlib knows an installed font, or the one in a file."""
    from matplotlib.font_manager import FontProperties, fontManager

    try:
        if (path := Path(font).expanduser()).is_file():
            fontManager.addfont(path)
            return FontProperties(fname=path).get_name()
        fontManager.findfont(FontProperties([font]), fallback_to_default=False)
    except (ValueError, RuntimeError, OSError) as error:
        raise InputError(f"font={font} is neither an installed font nor a font's file. Give a .ttf or .otf.") from error
    return font


def render(figure: Figure, glyphs: Glyphs, font: str | None, missing: set[str]) -> dict[str, bytes]:
    """`font` stands in where the default lacks a character, and those that both lack are added to `missing`."""
    import matplotlib.figure
    from matplotlib.layout_engine import ConstrainedLayoutEngine

    from indus_prob.report.plots import COLOURS, STYLE, Canvas

    rendered, families = {}, ["DejaVu Sans", font_family(font)] if font else ["DejaVu Sans"]
    with matplotlib.rc_context(STYLE | {"font.family": families}), warnings.catch_warnings(record=True) as caught:
        warnings.filterwarnings("always", "Glyph .* missing from")
        warnings.filterwarnings("ignore", "Matplotlib currently does not support")  # it follows a missing glyph
        drawing = matplotlib.figure.Figure(figure.size, layout="constrained")
        figure.draw(Canvas(drawing, glyphs))
        if figure.synthetic:
            drawing.suptitle("Synthetic data", x=0.99, ha="right", color=COLOURS[1], weight="bold", size=9)
        ConstrainedLayoutEngine().execute(drawing)
        drawing.set_layout_engine(None)  # or each format would lay it out again, and draw it twice
        for kind, metadata in (("png", {}), ("pdf", {"CreationDate": None})):
            drawing.savefig(buffer := io.BytesIO(), format=kind, dpi=_DOTS_PER_INCH, metadata=metadata)
            rendered[kind] = buffer.getvalue()
    for warning in caught:
        if glyph := re.match(r"Glyph (\d+) .* missing from", str(warning.message)):
            missing.add(chr(int(glyph[1])))
        else:
            warnings.warn_explicit(warning.message, warning.category, warning.filename, warning.lineno)
    return rendered
