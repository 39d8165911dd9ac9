"""Writing a report into a run's folder."""

import base64
import csv
import io
import re
import warnings
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup, escape

from indus_prob.analysis.intervals import Estimate
from indus_prob.files import atomic_write, spreadsheet_row, write_json
from indus_prob.notes import Caution
from indus_prob.progress import track
from indus_prob.report.document import Figure, Report, Signs, Table, shown
from indus_prob.report.glyphs import Glyphs

_DOTS_PER_INCH = 200


@cache
def templates() -> Environment:
    """Every value is escaped, so users' text stays text."""
    loader = PackageLoader("indus_prob.report")
    environment = Environment(
        loader=loader, autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters |= {"shown": shown, "prose": _prose}
    kinds = {"table": Table, "figure": Figure, "signs": Signs, "estimate": Estimate, "caution": Caution}
    environment.tests |= {name: lambda value, kind=kind: isinstance(value, kind) for name, kind in kinds.items()}
    return environment


def _prose(text: str) -> Markup:
    """Escaped, with what stands between backticks set as code."""
    return Markup(re.sub("`([^`]+)`", r"<code>\1</code>", escape(text)))


def write_report(report: Report, folder: Path, glyphs: Glyphs, provenance: Mapping[str, Any]) -> list[str]:
    """Write metrics.json, the tables, the figures and report.html, and give their names."""
    blocks = [block for section in report.sections for block in section.blocks]
    files = {f"tables/{block.name}.csv": table_csv(block).encode() for block in blocks if isinstance(block, Table)}
    for figure in track([block for block in blocks if isinstance(block, Figure)], "Drawing figures"):
        files |= {f"figures/{figure.name}.{kind}": data for kind, data in _render(figure, glyphs).items()}
    images = {name: base64.b64encode(data).decode() for name, data in files.items() if name.endswith(".png")}
    page = (
        templates()
        .get_template("report.html")
        .render(report=report, glyphs=glyphs, images=images, provenance=provenance)
    )
    files |= {name: text.encode() for name, text in {**report.pages, "report.html": page}.items()}
    for name, data in files.items():
        with atomic_write(folder / name, "wb") as handle:
            handle.write(data)
    for name in ("tables", "figures"):
        (folder / name).mkdir(exist_ok=True)
    write_json(folder / "metrics.json", report.metrics)
    return [*files, *report.written, "metrics.json"]


def table_csv(table: Table) -> str:
    """A column of estimates becomes three. A synthetic table says so in every row."""
    wide = [any(isinstance(row[column], Estimate) for row in table.rows) for column in range(len(table.columns))]
    names: list[Any] = []
    for name, split in zip(table.columns, wide, strict=True):
        names += [name, f"{name} low", f"{name} high"] if split else [name]
    lines = [names]
    for row in table.rows:
        cells: list[Any] = []
        for cell, split in zip(row, wide, strict=True):
            if isinstance(cell, Estimate):
                cells += cell
            else:
                cells += [cell, None, None] if split else [cell]
        lines.append([_stored(cell) for cell in cells])
    if table.synthetic:
        lines = [[*names, "synthetic"], *([*line, "yes"] for line in lines[1:])]
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(spreadsheet_row, lines))
    return text.getvalue()


def _stored(cell: Any) -> Any:
    if isinstance(cell, np.generic):
        cell = cell.item()
    if not isinstance(cell, float):
        return cell
    return None if np.isnan(cell) else float(f"{cell:.8g}")


def _render(figure: Figure, glyphs: Glyphs) -> dict[str, bytes]:
    import matplotlib.figure
    from matplotlib.layout_engine import ConstrainedLayoutEngine

    from indus_prob.report.plots import COLOURS, STYLE, Canvas

    rendered = {}
    with matplotlib.rc_context(STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")  # the tables show a sign that the font lacks
        drawing = matplotlib.figure.Figure(figure.size, layout="constrained")
        figure.draw(Canvas(drawing, glyphs))
        if figure.synthetic:
            drawing.suptitle("Synthetic data", x=0.99, ha="right", color=COLOURS[1], weight="bold", size=9)
        ConstrainedLayoutEngine().execute(drawing)
        drawing.set_layout_engine(None)  # or each format would lay it out again, and draw it twice
        for kind, metadata in (("png", {}), ("pdf", {"CreationDate": None})):
            drawing.savefig(buffer := io.BytesIO(), format=kind, dpi=_DOTS_PER_INCH, metadata=metadata)
            rendered[kind] = buffer.getvalue()
    return rendered
