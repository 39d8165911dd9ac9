"""Writing a report into a run's folder."""

import base64
import csv
import io
import re
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup, escape

from indus_prob.analysis.intervals import Estimate
from indus_prob.analysis.outcomes import OUTCOMES, outcomes_file
from indus_prob.corpus.glyphs import Glyphs
from indus_prob.files import atomic_write, spreadsheet_row, write_json
from indus_prob.notes import Caution
from indus_prob.progress import track
from indus_prob.report.document import Figure, Report, Signs, Table, shown
from indus_prob.report.figures import render
from indus_prob.report.labels import plain
from indus_prob.report.latex import table_latex


@cache
def templates() -> Environment:
    """Return the pages' templates. They escape every value, so that users' text stays text."""
    loader = PackageLoader("indus_prob.report")
    environment = Environment(
        loader=loader, autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters |= {
        "shown": shown,
        "prose": _prose,
        "plain": plain,
        "capital": lambda text: text[:1].upper() + text[1:],
    }
    kinds = {"table": Table, "figure": Figure, "signs": Signs, "estimate": Estimate, "caution": Caution}
    environment.tests |= {name: lambda value, kind=kind: isinstance(value, kind) for name, kind in kinds.items()}
    return environment


def _prose(text: str) -> Markup:
    """Escape a paragraph, and set what stands between backticks as code."""
    return Markup(re.sub("`([^`]+)`", r"<code>\1</code>", str(escape(text))))


def write_report(
    report: Report, folder: Path, glyphs: Glyphs, provenance: Mapping[str, Any], font: str | None = None
) -> list[str]:
    """Write metrics.json, the tables, the figures and report.html, and return their names."""
    blocks = [block for section in report.sections for block in section.blocks]
    tables = [block for block in blocks if isinstance(block, Table)]
    files = {f"tables/{table.name}.csv": table_csv(table).encode() for table in tables}
    files |= {f"tables/{table.name}.tex": table_latex(table).encode() for table in tables if table.latex}
    files |= _figure_files([block for block in blocks if isinstance(block, Figure)], glyphs, font, report.notes)
    if report.outcomes:
        files[OUTCOMES] = outcomes_file(report.outcomes)

    images = {name: base64.b64encode(data).decode() for name, data in files.items() if name.endswith(".png")}
    template = templates().get_template("report.html")
    page = template.render(report=report, glyphs=glyphs, images=images, provenance=provenance)
    files |= {name: text.encode() for name, text in {**report.pages, "report.html": page}.items()}

    for name, data in files.items():
        with atomic_write(folder / name, "wb") as handle:
            handle.write(data)
    for name in ("tables", "figures"):
        (folder / name).mkdir(exist_ok=True)
    write_json(folder / "metrics.json", report.metrics)
    return [*files, *report.written, "metrics.json"]


def _figure_files(figures: list[Figure], glyphs: Glyphs, font: str | None, notes: list[str]) -> dict[str, bytes]:
    """Render the figures, and add a caution to `notes` if the fonts lack any of their characters."""
    files: dict[str, bytes] = {}
    missing: set[str] = set()
    for figure in track(figures, "Drawing figures"):
        rendered, characters = render(figure, glyphs, font)
        files |= {f"figures/{figure.name}.{ending}": data for ending, data in rendered.items()}
        missing |= characters
    if missing:
        notes.append(
            Caution(
                f"the figures' font lacks {len(missing):,} characters, such as {' '.join(sorted(missing)[:5])}, and "
                "draws them as boxes. Set font= to the name or the file of a font that has them."
            )
        )
    return files


def table_csv(table: Table) -> str:
    """Return a table as CSV. A column of estimates becomes three, and a synthetic table says so in every row."""
    has_estimates = [
        any(isinstance(row[column], Estimate) for row in table.rows) for column in range(len(table.columns))
    ]
    names: list[Any] = []
    for name, is_split in zip(table.columns, has_estimates, strict=True):
        names += [name, f"{name} low", f"{name} high"] if is_split else [name]
    lines = [names]
    for row in table.rows:
        cells: list[Any] = []
        for cell, is_split in zip(row, has_estimates, strict=True):
            if isinstance(cell, Estimate):
                cells += cell
            else:
                cells += [cell, None, None] if is_split else [cell]
        lines.append([_stored(cell) for cell in cells])
    if table.synthetic:
        lines = [[*names, "synthetic"], *([*line, "yes"] for line in lines[1:])]
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(spreadsheet_row, lines))
    return text.getvalue()


def _stored(cell: Any) -> Any:
    """Round a float to eight significant digits, and leave NaN's cell empty."""
    if isinstance(cell, np.generic):
        cell = cell.item()
    if not isinstance(cell, float):
        return cell
    return None if np.isnan(cell) else float(f"{cell:.8g}")
