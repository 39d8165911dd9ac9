"""A table for a paper. It needs the packages booktabs and graphicx."""

from collections.abc import Sequence

from indus_prob.analysis.intervals import Estimate
from indus_prob.report.document import Table, shown
from indus_prob.report.labels import plain

_ESCAPES = str.maketrans(
    {mark: f"\\{mark}" for mark in "&%$#_{}"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "\n": " "}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "*": "{*}"}
    | {"−": "$-$", "∞": r"$\infty$", "≤": r"$\leq$", "†": r"\dag{}"}
)


def table_latex(table: Table) -> str:
    """Return a table as LaTeX. An interval stands under its value, and a table that is still too wide is shrunk."""
    caption = _escaped(("Synthetic data. " if table.synthetic else "") + table.caption)
    lines = [r"\begin{table}", r"\centering\small", rf"\caption{{{caption}}}"]
    lines += [r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%"]
    lines += [rf"\begin{{tabular}}{{l{'c' * (len(table.columns) - 1)}}}", r"\toprule"]
    lines += [_row([_escaped(plain(column)) for column in table.columns]), r"\midrule"]
    for row in table.rows:
        values, intervals = zip(*map(_cell, row), strict=True)
        lines += [_row(values), _row(intervals)] if any(intervals) else [_row(values)]
    return "\n".join([*lines, r"\bottomrule", r"\end{tabular}}", r"\end{table}", ""])


def _row(cells: Sequence[str]) -> str:
    return " & ".join(cells) + r" \\"


def _cell(cell: object) -> tuple[str, str]:
    """Return a cell's value, and the interval to set under it, which may be empty."""
    if not isinstance(cell, Estimate):
        return _escaped(plain(shown(cell))), ""
    value, _, interval = shown(cell).partition(" ")
    return _escaped(value), interval and rf"{{\scriptsize {_escaped(interval)}}}"


def _escaped(text: str) -> str:
    return text.translate(_ESCAPES)
