"""The few kinds of plot that reports use, in one style that is fit for print."""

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
from indus_prob.corpus.glyphs import Glyphs
from indus_prob.report.labels import plain

COLOURS = ("#1b5e8c", "#c8551b", "#2a8a62", "#9a4f96", "#b08a00", "#56a7d8", "#7a5230", "#444444")
GREY = "#8a8a8a"
MARKERS = "osD^vPX<>"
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
        """A grid of axes, row by row."""
        return list(self.figure.subplots(rows, columns, squeeze=False, **shared).flat)

    def legend(self, columns: int = 1, place: str = "outside right upper") -> None:
        """One legend for all panels."""
        entries = {
            label: mark
            for axes in self.figure.axes
            for mark, label in zip(*axes.get_legend_handles_labels(), strict=True)
        }
        if entries:
            self.figure.legend(entries.values(), list(map(plain, entries)), loc=place, ncols=columns)  # type: ignore[call-overload]

    def sign_ticks(self, axes: Axes, signs: Sequence[str]) -> None:
        """Signs along the bottom: each number, and its glyph below it."""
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
        """The signs with the highest values."""
        heights = np.asarray(values)
        best = np.argsort(-heights, kind="stable")[: min(most, np.count_nonzero(heights))]
        axes.bar(range(len(best)), heights[best], color=COLOURS[0], width=0.75)
        self.sign_ticks(axes, [signs[index] for index in best])
        axes.set_title(title)


def label(axes: Axes, x: str = "", y: str = "", title: str = "") -> None:
    """Name a panel and its axes."""
    axes.set(xlabel=plain(x), ylabel=plain(y), title=plain(title))


def log_scale(axes: Axes, which: str) -> None:
    """Logarithmic axes with plain numbers."""
    for name in which:
        axes.set(**{f"{name}scale": "log"})
        getattr(axes, f"{name}axis").set_major_formatter("{x:g}")
        getattr(axes, f"{name}axis").set_minor_formatter("")


def curves(
    axes: Axes, series: Mapping[str, Mapping[Any, Estimate]], styles: Mapping[str, dict[str, Any]] | None = None
) -> None:
    """Lines with their intervals. An infinite value is the sign ∞ at the top."""
    places = list(dict.fromkeys(x for points in series.values() for x in points))
    numeric = all(isinstance(x, int | float) for x in places)
    step = float(np.diff(sorted(places)).min()) if numeric and len(places) > 1 else 1.0
    for index, ((name, points), colour, marker) in enumerate(zip(series.items(), cycle(COLOURS), cycle(MARKERS))):
        # Side by side, so that intervals do not hide each other.
        shift = (index - (len(series) - 1) / 2) * min(0.05, 0.4 / len(series)) * step
        xs = np.array([x if numeric else places.index(x) for x in points]) + shift
        value, low, high = np.array(list(points.values()), float).reshape(-1, 3)[np.argsort(xs)].T
        xs, infinite = np.sort(xs), np.isinf(value)
        style = {"color": colour, "marker": marker, "linestyle": "-" if numeric else "", **(styles or {}).get(name, {})}
        axes.plot(xs, np.where(infinite, np.nan, value), label=f"{name} (∞)" if infinite.all() else name, **style)
        axes.vlines(xs[~infinite], low[~infinite], high[~infinite], color=style["color"], linewidth=0.8, alpha=0.7)
        for x in xs[infinite]:
            axes.annotate("∞", (x, 1), xycoords=("data", "axes fraction"), color=style["color"], ha="center", size=12)
            axes.update_datalim([(x, 0)], updatey=False)
    axes.autoscale_view()
    if not numeric:
        axes.set_xticks(range(len(places)), [plain(str(x)) for x in places], rotation=25, ha="right")
    elif len(places) <= 8:
        axes.set_xticks(places)


def forest(
    axes: Axes, rows: Mapping[str, Estimate], colours: Sequence[str] | None = None, zero: float | None = None
) -> None:
    """One estimate on each line."""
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
    """Each model's bins of stated probability, share that were right, and count. A bin needs 20 guesses."""
    (axes,) = canvas.panels()
    axes.plot([0, 1], [0, 1], color=GREY, linestyle=":")
    for (name, (stated, right, counts)), colour, marker in zip(curves.items(), cycle(COLOURS), cycle(MARKERS)):
        axes.plot(stated[counts >= 20], right[counts >= 20], color=colour, marker=marker, label=name)
    label(axes, "stated probability", "share that are right")
    canvas.legend()


def heat_map(axes: Axes, values: ArrayLike, power: float = 0.5) -> Any:
    """A square of shares, dark where they are high. Rows and columns count from 1."""
    size = len(np.asarray(values)) + 0.5
    norm = PowerNorm(power, 0, 1)
    return axes.imshow(values, cmap="magma_r", norm=norm, interpolation="nearest", extent=(0.5, size, size, 0.5))


def draw_tree(canvas: Canvas, axes: Axes, tree: Any, posteriors: Mapping[tuple[int, int], float]) -> None:
    """A parse tree with its signs on one line, from right to left if they are glyphs. Unsure brackets are pale."""
    leaves: list[str] = []

    def place(node: Any) -> tuple[float, int]:
        if isinstance(node, str):
            leaves.append(node)
            x, height, text = float(len(leaves)), 0, node
            if node in canvas.glyphs.characters:
                canvas.glyph(axes, node, (x, 0), "data", -7)
        else:
            first = len(leaves)
            children = [place(child) for child in node.children]
            x, height, text = (float(np.mean([x for x, _ in children])), 1 + max(h for _, h in children), node.label)
            share = posteriors.get((first, len(leaves)), 1.0)
            if len(children) > 1 and node is not tree:
                text = f"{text} {share:.0%}"
            for child_x, child_height in children:
                axes.plot([x, child_x], [height, child_height], color="black", linewidth=0.8, alpha=0.15 + 0.6 * share)
        box = {"facecolor": "white", "edgecolor": "none", "pad": 1}
        axes.text(x, height, text, ha="center", va="center", size=7, color=COLOURS[0] if height else "black", bbox=box)
        return x, height

    height = place(tree)[1]
    axes.set(xlim=(0.4, len(leaves) + 0.6), ylim=(-0.4, height + 0.4))
    axes.xaxis.set_inverted(canvas.glyphs.font is not None)
    axes.set_axis_off()
