"""Drawing a figure as PNG and PDF. Matplotlib is slow to import, and a report may have no figure."""

import io
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache, partial
from pathlib import Path
from unittest.mock import patch

from indus_prob.corpus.glyphs import Glyphs
from indus_prob.errors import InputError
from indus_prob.report.document import Figure

_DOTS_PER_INCH = 200


@cache
def font_family(font: str) -> str:
    """Return the name by which Matplotlib knows an installed font, or the font in a file."""
    from matplotlib.font_manager import FontProperties, fontManager

    try:
        path = Path(font).expanduser()
        if path.is_file():
            fontManager.addfont(path)
            return FontProperties(fname=path).get_name()
        fontManager.findfont(FontProperties(family=[font]), fallback_to_default=False)
    except (ValueError, RuntimeError, OSError) as error:
        raise InputError(f"font={font} is neither an installed font nor a font's file. Give a .ttf or .otf.") from error
    return font


def render(figure: Figure, glyphs: Glyphs, font: str | None) -> tuple[dict[str, bytes], set[str]]:
    """Return a figure's files by their ending, and the characters that neither the default font nor `font` has."""
    import matplotlib

    from indus_prob.report.plots import STYLE

    families = ["DejaVu Sans", font_family(font)] if font else ["DejaVu Sans"]
    with matplotlib.rc_context(STYLE | {"font.family": families}), warnings.catch_warnings(record=True) as caught:
        warnings.filterwarnings("always", "Glyph .* missing from")
        warnings.filterwarnings("ignore", "Matplotlib currently does not support")  # it follows a missing glyph
        files = _draw_files(figure, glyphs)
    missing = set()
    for warning in caught:
        if glyph := re.match(r"Glyph (\d+) .* missing from", str(warning.message)):
            missing.add(chr(int(glyph[1])))
        else:
            warnings.warn_explicit(warning.message, warning.category, warning.filename, warning.lineno)
    return files, missing


def _draw_files(figure: Figure, glyphs: Glyphs) -> dict[str, bytes]:
    import matplotlib.figure
    from matplotlib.layout_engine import ConstrainedLayoutEngine

    from indus_prob.report.plots import COLOURS, Canvas

    drawing = matplotlib.figure.Figure(figure.size, layout="constrained")
    figure.draw(Canvas(drawing, glyphs))
    if figure.synthetic:
        drawing.suptitle("Synthetic data", x=0.99, ha="right", color=COLOURS[1], weight="bold", size=9)
    ConstrainedLayoutEngine().execute(drawing)
    drawing.set_layout_engine(None)  # or each format would lay it out again, and draw it twice
    png, pdf = io.BytesIO(), io.BytesIO()
    drawing.savefig(png, format="png", dpi=_DOTS_PER_INCH)
    with _without_shaping_tables():
        drawing.savefig(pdf, format="pdf", dpi=_DOTS_PER_INCH, metadata={"CreationDate": None})
    return {"png": png.getvalue(), "pdf": pdf.getvalue()}


@contextmanager
def _without_shaping_tables() -> Iterator[None]:
    """Embed fonts without the tables for shaping text. A PDF has no use for them, and they are slow to subset."""
    from fontTools import subset

    unused = [*subset.Options().drop_tables, "GSUB", "GPOS", "GDEF", "MATH", "kern"]
    with patch.object(subset, "Options", partial(subset.Options, drop_tables=unused)):
        yield
