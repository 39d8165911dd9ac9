"""The few kinds of plot that reports use, in one style that is fit for print."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

from indus_prob.analysis.intervals import Estimate
from indus_prob.arrays import Floats
from indus_prob.corpus.glyphs import Glyphs
from indus_prob.report.labels import plain

COLOURS = ("#1b5e8c", "#c8551b", "#2a8a62", "#9a4f96", "#b08a00", "#56a7d8", "#7a5230", "#444444")
GREY = "#8a8a8a"
MARKERS = "osD^vPX<>"
_LEAST_IN_A_BIN = 20
STYLE: dict[Any, Any] = {
    "font.size": 8.5,
    "axes.titlesize": 9,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
    "legend.fontsize": 8,
    "lines.linewidth": 1.3,
    "lines.markersize": 3.5,
    "pdf.fonttype": 42,
    "text.parse_math": False,  # a sign or an id may hold a dollar sign
    "axes.formatter.use_mathtext": False,
}


@dataclass(frozen=True)
class Canvas:
    """A figure to draw on, and the glyphs to label it with."""

    figure: Figure
    glyphs: Glyphs

    def panels(self, rows: int = 1, columns: int = 1, **shared: Any) -> list[Axes]:
        """Add a grid of axes, and return them row by row."""
        return list(self.figure.subplots(rows, columns, squeeze=False, **shared).flat)

    def wrapped_panels(self, count: int, columns: int, **shared: Any) -> list[Axes]:
        """Add `count` axes in rows of `columns`, and leave the rest of the last row blank."""
        panels = self.panels(math.ceil(count / columns), columns, **shared)
        for spare in panels[count:]:
            spare.set_axis_off()
        return panels[:count]

    def legend(self, columns: int = 1, place: str = "outside right upper") -> None:
        """Add one legend for all panels."""
        entries = {
            label: mark
            for axes in self.figure.axes
            for mark, label in zip(*axes.get_legend_handles_labels(), strict=True)
        }
        if entries:
            self.figure.legend(entries.values(), list(map(plain, entries)), loc=place, ncols=columns)  # type: ignore[call-overload]

    def sign_ticks(self, axes: Axes, signs: Sequence[str]) -> None:
        """Label the x axis with signs, and draw each one's glyph below its label."""
        wide = max(map(len, signs), default=0) > 4
        axes.set_xticks(range(len(signs)), [sign[:14] for sign in signs], fontsize=7, rotation=90 if wide else 0)
        axes.tick_params(axis="x", length=0)
        for place, sign in enumerate(signs):
            if sign in self.glyphs.characters:
                self.glyph(axes, sign, (place, 0), ("data", "axes fraction"), -13)

    def glyph(self, axes: Axes, sign: str, where: tuple[float, float], units: Any, drop: float) -> None:
        """Draw a sign some points below a place."""
        style: dict[str, Any] = {"font": self.glyphs.font, "fontsize": 12, "ha": "center", "va": "top"}
        axes.annotate(
            self.glyphs.characters[sign], where, (0, drop), xycoords=units, textcoords="offset points", **style
        )

    def sign_bars(self, axes: Axes, signs: Sequence[str], values: ArrayLike, most: int, title: str = "") -> None:
        """Draw a bar for each of the `most` signs with the highest values."""
        heights = np.asarray(values)
        best = np.argsort(-heights, kind="stable")[: min(most, np.count_nonzero(heights))]
        axes.bar(range(len(best)), heights[best], color=COLOURS[0], width=0.75)
        self.sign_ticks(axes, [signs[index] for index in best])
        axes.set_title(title)


def label(axes: Axes, x: str = "", y: str = "", title: str = "") -> None:
    """Name a panel and its axes."""
    axes.set(xlabel=plain(x), ylabel=plain(y), title=plain(title))


def log_scale(axes: Axes, which: str) -> None:
    """Make the axes in `which`, such as `"xy"`, logarithmic, with plain numbers as labels."""
    for name in which:
        axes.set(**{f"{name}scale": "log"})
        getattr(axes, f"{name}axis").set_major_formatter("{x:g}")
        getattr(axes, f"{name}axis").set_minor_formatter("")


def curves(axes: Axes, series: Mapping[str, Mapping[Any, Estimate]]) -> None:
    """Plot each named series of estimates with their intervals. An infinite value is the sign ∞ at the top."""
    ticks = list(dict.fromkeys(x for points in series.values() for x in points))
    numeric = all(isinstance(x, int | float) for x in ticks)
    spacing = float(np.diff(sorted(ticks)).min()) if numeric and len(ticks) > 1 else 1.0
    for index, ((name, points), colour, marker) in enumerate(zip(series.items(), cycle(COLOURS), cycle(MARKERS))):
        # The series stand side by side, so that their intervals do not hide each other.
        shift = (index - (len(series) - 1) / 2) * min(0.05, 0.4 / len(series)) * spacing
        xs = np.array([x if numeric else ticks.index(x) for x in points]) + shift
        estimates = np.array(list(points.values()), float).reshape(-1, 3)
        _curve(axes, name, np.sort(xs), estimates[np.argsort(xs)], colour, marker, joined=numeric)
    axes.autoscale_view()
    if not numeric:
        axes.set_xticks(range(len(ticks)), [plain(str(x)) for x in ticks], rotation=25, ha="right")
    elif len(ticks) <= 8:
        axes.set_xticks(ticks)


def _curve(axes: Axes, name: str, xs: Floats, estimates: Floats, colour: str, marker: str, joined: bool) -> None:
    values, lows, highs = estimates.T
    infinite = np.isinf(values)
    legend = f"{name} (∞)" if infinite.all() else name
    line = "-" if joined else ""
    axes.plot(xs, np.where(infinite, np.nan, values), label=legend, color=colour, marker=marker, linestyle=line)
    axes.vlines(xs[~infinite], lows[~infinite], highs[~infinite], color=colour, linewidth=0.8, alpha=0.7)
    for x in xs[infinite]:
        axes.annotate("∞", (x, 1), xycoords=("data", "axes fraction"), color=colour, ha="center", size=12)
        axes.update_datalim([(x, 0)], updatey=False)


def forest(
    axes: Axes, rows: Mapping[str, Estimate], colours: Sequence[str] | None = None, zero: float | None = None
) -> None:
    """Draw a forest plot: a line for each estimate and its interval, and a vertical line of reference at `zero`."""
    for place, (estimate, colour) in enumerate(zip(rows.values(), colours or cycle(COLOURS[:1]), strict=False)):
        if np.isinf(estimate.value):
            axes.annotate("∞", (1, place), xycoords=("axes fraction", "data"), color=colour, va="center", size=12)
        else:
            axes.plot([estimate.low, estimate.high], [place, place], color=colour)
            axes.plot(estimate.value, place, "o", color=colour)
    axes.set_yticks(range(len(rows)), [plain(name)[:52] for name in rows])
    axes.set_ylim(len(rows) - 0.4, -0.6)
    axes.tick_params(axis="y", length=0)
    axes.grid(axis="y", color="#eeeeee")
    axes.xaxis.set_major_locator(MaxNLocator(4))
    if zero is not None:
        axes.axvline(zero, color=GREY, linewidth=0.8)


def reliability(canvas: Canvas, curves: Mapping[str, tuple[Any, Any, Any]]) -> None:
    """Draw each model's reliability diagram, from its bins' stated probabilities, shares of hits and counts."""
    (axes,) = canvas.panels()
    axes.plot([0, 1], [0, 1], color=GREY, linestyle=":")
    for (name, (stated, right, counts)), colour, marker in zip(curves.items(), cycle(COLOURS), cycle(MARKERS)):
        filled = counts >= _LEAST_IN_A_BIN
        axes.plot(stated[filled], right[filled], color=colour, marker=marker, label=name)
    label(axes, "stated probability", "share that are right")
    canvas.legend()


def heat_map(axes: Axes, values: ArrayLike, power: float = 0.5) -> Any:
    """Draw a square matrix of probabilities, dark where they are high. Rows and columns count from 1."""
    size = len(np.asarray(values)) + 0.5
    norm = PowerNorm(power, 0, 1)
    return axes.imshow(values, cmap="magma_r", norm=norm, interpolation="nearest", extent=(0.5, size, size, 0.5))


def draw_tree(canvas: Canvas, axes: Axes, tree: Any, posteriors: Mapping[tuple[int, int], float]) -> None:
    """Draw a parse tree with its signs on one line, right to left if they are glyphs. Unsure brackets are pale."""
    leaves: list[str] = []

    def write(x: float, height: int, text: str) -> None:
        box = {"facecolor": "white", "edgecolor": "none", "pad": 1}
        axes.text(x, height, text, ha="center", va="center", size=7, color=COLOURS[0] if height else "black", bbox=box)

    def draw_node(node: Any) -> tuple[float, int]:
        """Draw a subtree after the leaves so far, and return the x and the height of its root."""
        if isinstance(node, str):
            leaves.append(node)
            x = float(len(leaves))
            if node in canvas.glyphs.characters:
                canvas.glyph(axes, node, (x, 0), "data", -7)
            write(x, 0, node)
            return x, 0
        first = len(leaves)
        children = [draw_node(child) for child in node.children]
        x = float(np.mean([child_x for child_x, _ in children]))
        height = 1 + max(child_height for _, child_height in children)
        posterior = posteriors.get((first, len(leaves)), 1.0)
        for child_x, child_height in children:
            axes.plot([x, child_x], [height, child_height], color="black", linewidth=0.8, alpha=0.15 + 0.6 * posterior)
        is_inner_bracket = len(children) > 1 and node is not tree
        write(x, height, f"{node.label} {posterior:.0%}" if is_inner_bracket else node.label)
        return x, height

    _, height = draw_node(tree)
    axes.set(xlim=(0.4, len(leaves) + 0.6), ylim=(-0.4, height + 0.4))
    axes.xaxis.set_inverted(canvas.glyphs.font is not None)
    axes.set_axis_off()
