"""The figures and tables that compare symbol systems."""

from collections.abc import Mapping, Sequence
from functools import partial
from itertools import cycle
from typing import NamedTuple

import numpy as np

from indus_prob.analysis.intervals import Estimate
from indus_prob.analysis.scripts import Key
from indus_prob.report import plots
from indus_prob.report.document import Block, Figure, Table
from indus_prob.report.labels import plain


class Compared(NamedTuple):
    """One corpus's measures at one sample size."""

    name: str
    group: str
    estimates: Mapping[Key, Estimate]
    truths: Mapping[Key, float]
    """For a control whose source is known."""


class Curve(NamedTuple):
    """Measures with an argument, which are drawn in one row of panels each."""

    measures: Mapping[str, str]
    argument: str
    caption: str
    explanation: str


_CURVES = {
    "conditional_entropy": Curve(
        {"conditional_entropy_bits": "H(next | previous), bits"},
        "commonest signs",
        "Conditional entropy among the commonest signs, under a Kneser-Ney bigram.",
        "Rao et al. (2009) placed the Indus script between rigid and random order by conditional entropy. Lying "
        "between the two is not evidence of language: a memoryless source with unequal sign frequencies has no order "
        "at all, and its curve also rises between them and bends in the same way.",
    ),
    "block_entropy": Curve(
        {
            f"block_entropy_{key}_bits": f"{name}, bits"
            for key, name in (("plug_in", "plug-in"), ("miller_madow", "Miller-Madow"), ("nsb", "NSB"))
        },
        "signs in a block",
        "The entropy of blocks inside texts, by three estimators. NSB is left blank where a sample has no repeated "
        "block.",
        "Block entropy (Rao 2010) needs far more data than there is. The plug-in and Miller-Madow values level off, "
        "and even fall, because short texts hold few long blocks, and they do so for the uniform control too. NSB "
        "reaches further, but on long blocks it rests on a few coincidences and on its prior.",
    ),
    "mutual_information": Curve(
        {"excess_information_bits": "beyond chance, bits"},
        "distance",
        "The mutual information of signs at a distance, less that of the same pairs shuffled.",
        "The plug-in mutual information of a small sample is mostly bias, so its value under shuffling is taken off. "
        "What is left is a cautious sign of dependence, and not an estimate of its size. Texts on different subjects "
        "show dependence even when shuffled within themselves.",
    ),
}
_SINGLE = {
    "repeat_ratio": "adjacent of all repeats",
    "gini_asymmetry": "Gini asymmetry",
    "entropy_asymmetry": "entropy asymmetry",
}
_SINGLE_EXPLANATION = (
    "Sproat (2014) found that non-linguistic systems tend to repeat a symbol next to itself; short texts push that "
    "ratio up whatever they are. The asymmetries (after Ashraf and Sinha 2018) are 2 (first − last) / (first + "
    "last), of the Gini index and of the entropy of the signs seen first and last. They change sign if a corpus is "
    "reversed, and Sproat's corpora do not record a direction."
)


def describe_measures(compared: Sequence[Compared], size: int, rounds: int, explain: bool) -> list[Block]:
    """Everything for one sample size."""
    blocks: list[Block] = [
        f"Each value is the mean over {rounds} random sets of whole texts with about {size:,} legible signs, and its "
        "interval is where 95% of such samples fall. It is no interval for the true value: every measure is biased at "
        "this size, as the controls show. Samples match in signs, but short texts hold fewer pairs, which biases them "
        "more. No block or pair crosses a gap. Values at different sample sizes cannot be compared."
    ]
    for name, curve in _CURVES.items():
        caption = f"{curve.caption} The grey line repeats {compared[0].name}, and a dotted one is a control's truth."
        figure = Figure(
            f"{name}_{size}",
            caption,
            partial(_draw_curves, compared, curve),
            (max(7, 1.7 * len({item.group for item in compared})), 1.7 * len(curve.measures) + 1.9),
        )
        if explain:
            blocks.append(curve.explanation)
        blocks.append(figure)
    if explain:
        blocks.append(_SINGLE_EXPLANATION)
    single = Figure(
        f"repeats_and_edges_{size}",
        "Repeats, and first against last signs.",
        partial(_draw_single, compared),
        (7, 0.8 + 0.19 * len(compared)),
    )
    main = {
        "distinct signs": ("distinct_signs", 0),
        "pairs": ("pairs", 0),
        "H(next | previous), 40 signs": ("conditional_entropy_bits", 40),
        "NSB entropy of pairs": ("block_entropy_nsb_bits", 2),
        "information beyond chance": ("excess_information_bits", 1),
    }
    rows = [[item.name, *(item.estimates[key] for key in main.values())] for item in compared]
    known = [
        [item.name, label, item.estimates[key], item.truths[key]]
        for item in compared
        for label, key in main.items()
        if key in item.truths
    ]
    every = [
        [item.name, item.group, measure, argument or None, value, item.truths.get((measure, argument))]
        for item in compared
        for (measure, argument), value in item.estimates.items()
    ]
    return [
        *blocks,
        single,
        Table(f"main_measures_{size}", "Some of the values, in bits but for the counts.", ("corpus", *main), rows),
        Table(f"controls_{size}", "The bias, in bits.", ("control", "measure", "in samples", "true"), known),
        Table(
            f"measures_{size}", "Every value.", ("corpus", "group", "measure", "argument", "value", "true"), every, 3
        ),
    ]


def _draw_curves(compared: Sequence[Compared], curve: Curve, canvas: plots.Canvas) -> None:
    """A panel for each group, in which the very first corpus is repeated in grey."""
    groups = list(dict.fromkeys(item.group for item in compared))
    grid = canvas.figure.add_gridspec(2, height_ratios=[1.7 * len(curve.measures) + 0.7, 1.2])
    plotted, keys = (canvas.figure.add_subfigure(grid[row]) for row in (0, 1))
    panels = iter(plotted.subplots(len(curve.measures), len(groups), sharex=True, sharey="row", squeeze=False).flat)
    for row, (measure, label) in enumerate(curve.measures.items()):
        for group, axes in zip(groups, panels, strict=False):
            points = {
                item.name: {x: e for (key, x), e in item.estimates.items() if key == measure} for item in compared
            }
            if group != compared[0].group:
                first = points[compared[0].name]
                axes.plot(list(first), [estimate.value for estimate in first.values()], color="#cccccc", linewidth=3)
            plots.curves(axes, {item.name: points[item.name] for item in compared if item.group == group})
            for item, colour in zip((item for item in compared if item.group == group), cycle(plots.COLOURS)):
                truths = {x: value for (key, x), value in item.truths.items() if key == measure}
                axes.plot(list(truths), list(truths.values()), color=colour, linestyle=":", scaley=False)
            if measure == "conditional_entropy_bits":
                plots.log_scale(axes, "x")
                axes.set_xticks(list(points[compared[0].name]))
            plots.label(axes, curve.argument, label, group[:24] if row == 0 else "")
            axes.label_outer()
            if row == 0:
                corner = (0.08 + 0.92 * groups.index(group) / len(groups), 1)
                marks, names = axes.get_legend_handles_labels()
                keys.legend(marks, list(map(plain, names)), loc="upper left", bbox_to_anchor=corner, fontsize=7)


def _draw_single(compared: Sequence[Compared], canvas: plots.Canvas) -> None:
    groups = list(dict.fromkeys(item.group for item in compared))
    colours = np.resize(plots.COLOURS, len(groups))[[groups.index(item.group) for item in compared]].tolist()
    for axes, (key, label) in zip(canvas.panels(1, len(_SINGLE), sharey=True), _SINGLE.items(), strict=True):
        plots.forest(axes, {item.name: item.estimates[key, 0] for item in compared}, colours, zero=0)
        plots.label(axes, label)
