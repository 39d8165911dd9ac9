"""The tests on held-out texts."""

import math
from typing import Any

import numpy as np

from indus_prob.analysis import evaluation
from indus_prob.analysis.intervals import Estimate
from indus_prob.analysis.splits import Split
from indus_prob.errors import check_whole
from indus_prob.families.ngram.model import SRILM_DEFAULTS
from indus_prob.progress import track
from indus_prob.report import plots
from indus_prob.report.document import Block, Figure, Table, in_prose
from indus_prob.studies.paper.study import Study

_PAPER = {1: "68.82", 2: "26.69", 3: "26.09", 4: "25.26", 5: "25.26"}
_SKIPPING = "unseen signs skipped"
_SCORING = "every sign scored"


def perplexity(study: Study) -> list[Block]:
    """Cross-validate each order by the paper's convention, which skips unseen signs, and by ours."""
    splits = study.job.splits(study.corpus)
    skipping: dict[int, Estimate] = {}
    scoring: dict[int, Estimate] = {}
    rows = []
    for order in track(list(_PAPER), "Perplexity"):
        skipping[order] = _over_folds(study, splits, order=order, **SRILM_DEFAULTS)
        scoring[order] = _over_folds(study, splits, order=order, unseen="score")
        skipped, scored = skipping[order].value, scoring[order].value
        remark = f"The paper's split is not published, and a split moves this by {2 if order == 1 else 1} or so."
        label = f"Perplexity, order {order}"
        study.compare(f"perplexity_{order}", label, skipped, _PAPER[order], remark, beyond_pairs=True)
        study.record(f"cross_entropy_bits_{order}", float(np.log2(skipped)), beyond_pairs=True)
        study.record(f"perplexity_all_signs_{order}", scored, beyond_pairs=True)
        row = [order, skipped, float(np.log2(skipped)), scored, float(np.log2(scored))]
        if study.is_ebuds:
            row.append(float(_PAPER[order]))
        rows.append(row)
    study.report.findings.append(
        f"Held-out perplexity{study.mark} is {in_prose(skipping[1].value)} at order 1 and "
        f"{in_prose(skipping[2].value)} at order 2 by the paper's convention, and {in_prose(scoring[1].value)} and "
        f"{in_prose(scoring[2].value)} with every sign scored."
    )

    def draw(canvas: plots.Canvas) -> None:
        (axes,) = canvas.panels()
        plots.curves(axes, {_SKIPPING: skipping, _SCORING: scoring})
        if study.is_ebuds:
            published = [float(value) for value in _PAPER.values()]
            axes.plot(list(_PAPER), published, "x", color="black", markersize=5, label="paper")
        plots.label(axes, "order", "perplexity")
        axes.legend()

    columns = ["order", _SKIPPING, "its cross-entropy, bits", _SCORING, "and its cross-entropy"]
    if study.is_ebuds:
        columns.append("paper")
    return [
        "Perplexity is the number of equally likely signs that a model is in effect choosing among. The paper used "
        "SRILM's defaults, which drop longer n-grams that are seen once, and skip test signs that were not seen in "
        "training. Skipping flatters the figure, so it is shown beside one that keeps every n-gram and scores every "
        "sign, as everywhere else in indus-prob.",
        Figure(
            "perplexity",
            f"The mean of {len(splits)} folds, with bars from the lowest to the highest.",
            draw,
            (7, 3),
            study.synthetic,
        ),
        Table("perplexity", "Held-out perplexity: the mean of the folds.", columns, rows, synthetic=study.synthetic),
    ]


def _over_folds(study: Study, splits: list[Split], **options: Any) -> Estimate:
    """Return the mean of the folds' perplexities, as the paper does, between the lowest and the highest."""
    result = evaluation.cross_validate(study.job.trainer(**options), study.corpus, splits)
    folds = evaluation.fold_perplexities(result, splits)
    return Estimate(float(folds.mean()), float(folds.min()), float(folds.max()))


def sensitivity(study: Study) -> list[Block]:
    """Run the paper's test of restoration, and give the set sizes and accuracies that it leaves unsaid."""
    job = study.job
    rounds = job.config["paper"]["rounds"]
    check_whole("paper.rounds", rounds, 2, 100_000)
    results = evaluation.sensitivity(job.trainer(), study.corpus, job.splits(study.corpus), rounds, job.seed)
    results = {name: values * (1 if name == "set_size" else 100) for name, values in results.items()}
    hits = results["sensitivity"]
    mean = {name: float(values.mean()) for name, values in results.items()}
    remark = "It depends on details that the paper leaves open, and is not accuracy: see its section."
    study.compare("sensitivity_percent", "Sensitivity, %", mean["sensitivity"], "74 ± 2", remark, beyond_pairs=True)
    study.record("sensitivity_deviation_percent", float(hits.std(ddof=1)), beyond_pairs=True)
    for name in ("with_crossing", "top_1", "top_5"):
        study.record(f"sensitivity_{name}_percent", mean[name], beyond_pairs=True)
    study.record("sensitivity_set_size", mean["set_size"], beyond_pairs=True)
    finding = (
        f"A deleted sign is among the candidates under 90% of the probability {mean['sensitivity']:.1f}% of the "
        f"time{study.mark}, but those are {mean['set_size']:.0f} signs on average. The first "
        f"candidate is right {mean['top_1']:.1f}% of the time."
    )
    study.report.findings.append(finding)

    def draw(canvas: plots.Canvas) -> None:
        bins = np.linspace(hits.min() - 0.5, hits.max() + 0.5, 16).tolist()
        panels = canvas.wrapped_panels(len(hits), min(len(hits), 5), sharex=True, sharey=True)
        for number, axes in enumerate(panels):
            axes.hist(hits[number], bins, color=plots.COLOURS[0])
            plots.label(axes, "sensitivity, %", "rounds", f"Fold {number + 1}")
            axes.label_outer()

    others = ("with_crossing", "set_size", "top_1", "top_5")
    rows = [
        [str(fold + 1), fold_hits.mean(), fold_hits.std(ddof=1), *(results[name][fold].mean() for name in others)]
        for fold, fold_hits in enumerate(hits)
    ]
    rows.append(["all", hits.mean(), hits.std(ddof=1), *map(mean.get, others)])
    columns = (
        "fold",
        "sensitivity, %",
        "deviation",
        "with the crossing sign, %",
        "signs in the set",
        "top-1, %",
        "top-5, %",
    )
    return [
        f"In each of {rounds} rounds, one random sign is deleted from every held-out text. {finding} Sensitivity is "
        "therefore not accuracy.",
        f"The sign that crosses 90% is left out of the set, even if it is the first; counting it gives "
        f"{mean['with_crossing']:.1f}%."
        + study.paper(
            "The paper gives 74 ± 2%, and says neither which it does nor how it spreads the probability of unseen "
            "pairs. We have not tuned either to match."
        ),
        Figure(
            "sensitivity",
            "Sensitivity over the rounds of each fold.",
            draw,
            (7, 2.2 * math.ceil(len(hits) / 5)),
            study.synthetic,
        ),
        Table("sensitivity", "Means over the rounds.", columns, rows, synthetic=study.synthetic),
    ]
