"""The figures and tables that compare symbol systems."""

from collections.abc import Mapping, Sequence
from functools import partial
from itertools import cycle
from typing import NamedTuple, TypeVar

from matplotlib.axes import Axes

from indus_prob.analysis.intervals import Estimate
from indus_prob.analysis.scripts import Key
from indus_prob.report import plots
from indus_prob.report.document import Block, Figure, Table
from indus_prob.report.labels import plain

T = TypeVar("T")


class Compared(NamedTuple):
    """One corpus's measures at one sample size."""

    name: str
    group: str
    estimates: Mapping[Key, Estimate]
    truths: Mapping[Key, float]
    """The true values, if this is a control whose source is known."""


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
_MAIN = {
    "distinct signs": ("distinct_signs", 0),
    "pairs": ("pairs", 0),
    "H(next | previous), 40 signs": ("conditional_entropy_bits", 40),
    "NSB entropy of pairs": ("block_entropy_nsb_bits", 2),
    "information beyond chance": ("excess_information_bits", 1),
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
    """Return the prose, figures and tables for one sample size. With `explain`, each measure is introduced."""
    blocks: list[Block] = [
        f"Each value is the mean over {rounds} random sets of whole texts with about {size:,} legible signs, and its "
        "interval is where 95% of such samples fall. It is no interval for the true value: every measure is biased at "
        "this size, as the controls show. Samples match in signs, but short texts hold fewer pairs, which biases them "
        "more. No block or pair crosses a gap. Values at different sample sizes cannot be compared."
    ]
    width = max(7, 1.7 * len(_groups(compared)))
    for name, curve in _CURVES.items():
        if explain:
            blocks.append(curve.explanation)
        caption = f"{curve.caption} The grey line repeats {compared[0].name}, and a dotted one is a control's truth."
        height = 1.7 * len(curve.measures) + 1.9
        blocks.append(Figure(f"{name}_{size}", caption, partial(_draw_curves, compared, curve), (width, height)))
    if explain:
        blocks.append(_SINGLE_EXPLANATION)
    caption = "Repeats, and first against last signs."
    height = 0.8 + 0.19 * len(compared)
    blocks.append(Figure(f"repeats_and_edges_{size}", caption, partial(_draw_single, compared), (7, height)))
    return [*blocks, *_tables(compared, size)]


def _tables(compared: Sequence[Compared], size: int) -> list[Table]:
    main_rows = [[corpus.name, *(corpus.estimates[key] for key in _MAIN.values())] for corpus in compared]
    control_rows = [
        [corpus.name, label, corpus.estimates[key], corpus.truths[key]]
        for corpus in compared
        for label, key in _MAIN.items()
        if key in corpus.truths
    ]
    all_rows = [
        [corpus.name, corpus.group, measure, argument or None, value, corpus.truths.get((measure, argument))]
        for corpus in compared
        for (measure, argument), value in corpus.estimates.items()
    ]
    all_columns = ("corpus", "group", "measure", "argument", "value", "true")
    return [
        Table(
            f"main_measures_{size}", "Some of the values, in bits but for the counts.", ("corpus", *_MAIN), main_rows
        ),
        Table(f"controls_{size}", "The bias, in bits.", ("control", "measure", "in samples", "true"), control_rows),
        Table(f"measures_{size}", "Every value.", all_columns, all_rows, shown=3),
    ]


def _groups(compared: Sequence[Compared]) -> list[str]:
    return list(dict.fromkeys(corpus.group for corpus in compared))


def _by_argument(values: Mapping[Key, T], measure: str) -> dict[int, T]:
    return {argument: value for (name, argument), value in values.items() if name == measure}


def _draw_curves(compared: Sequence[Compared], curve: Curve, canvas: plots.Canvas) -> None:
    """Draw a row of panels for each measure and a column for each group, with each group's legend under it."""
    groups = _groups(compared)
    grid = canvas.figure.add_gridspec(2, height_ratios=[1.7 * len(curve.measures) + 0.7, 1.2])
    plotted, legends = (canvas.figure.add_subfigure(grid[row]) for row in (0, 1))
    panels = plotted.subplots(len(curve.measures), len(groups), sharex=True, sharey="row", squeeze=False)
    for row, (measure, label) in enumerate(curve.measures.items()):
        for column, group in enumerate(groups):
            axes = panels[row, column]
            _draw_group(axes, compared, group, measure)
            plots.label(axes, curve.argument, label, group[:24] if row == 0 else "")
            axes.label_outer()
            if row == 0:
                corner = (0.08 + 0.92 * column / len(groups), 1)
                marks, names = axes.get_legend_handles_labels()
                legends.legend(marks, list(map(plain, names)), loc="upper left", bbox_to_anchor=corner, fontsize=7)


def _draw_group(axes: Axes, compared: Sequence[Compared], group: str, measure: str) -> None:
    """Draw one measure of one group's corpora, over the very first corpus in grey."""
    reference = _by_argument(compared[0].estimates, measure)
    if group != compared[0].group:
        axes.plot(list(reference), [estimate.value for estimate in reference.values()], color="#cccccc", linewidth=3)
    corpora = [corpus for corpus in compared if corpus.group == group]
    plots.curves(axes, {corpus.name: _by_argument(corpus.estimates, measure) for corpus in corpora})
    for corpus, colour in zip(corpora, cycle(plots.COLOURS)):
        truths = _by_argument(corpus.truths, measure)
        axes.plot(list(truths), list(truths.values()), color=colour, linestyle=":", scaley=False)
    if measure == "conditional_entropy_bits":
        plots.log_scale(axes, "x")
        axes.set_xticks(list(reference))


def _draw_single(compared: Sequence[Compared], canvas: plots.Canvas) -> None:
    group_colours = dict(zip(_groups(compared), cycle(plots.COLOURS)))
    colours = [group_colours[corpus.group] for corpus in compared]
    for axes, (key, label) in zip(canvas.panels(1, len(_SINGLE), sharey=True), _SINGLE.items(), strict=True):
        plots.forest(axes, {corpus.name: corpus.estimates[key, 0] for corpus in compared}, colours, zero=0)
        plots.label(axes, label)
