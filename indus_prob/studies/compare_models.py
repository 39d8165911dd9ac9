"""Models side by side, on the same held-out texts."""

from collections.abc import Mapping
from itertools import cycle

import numpy as np

from indus_prob.analysis.evaluation import PASSAGES, TASKS, Evaluation, cross_validate
from indus_prob.analysis.intervals import Estimate
from indus_prob.analysis.splits import Split, near_duplicate_splits, site_split
from indus_prob.errors import InputError, check_choice, check_whole
from indus_prob.models.registry import build
from indus_prob.notes import Caution, attributed
from indus_prob.progress import track
from indus_prob.report import plots
from indus_prob.report.document import Block, Figure, Report, Table, shown
from indus_prob.studies.context import Run

SPLITS = {"folds": "Folds", "near_duplicates": "Folds that keep near-duplicates apart", "site": "One site held out"}
_COLUMNS = {
    "sign": {"top_1": "top-1 %", "top_5": "top-5 %", "top_20": "top-20 %", "log_loss_bits": "log loss, bits"},
    "sets": {"coverage": "90% sets hold the sign, %", "set_size": "mean size of a set"},
    "passages": {
        f"{gap}_{key}": f"{gap.replace('_', ' ')}: {label}"
        for gap in PASSAGES
        for key, label in (("top_1", "top-1 %"), ("top_5", "top-5 %"), ("log_loss_bits", "log loss, bits"))
    },
}
_CAPTIONS = {
    "sign": "Each sign is deleted in turn. A tie at the cut earns its share of a hit.",
    "sets": "Conformal sets for one deleted sign: each half of a fold's test texts calibrates the sets of the other. "
    "The calibration error is the mean distance between the first candidate's probability and how often it is right.",
    "passages": "One passage is deleted from each text that can spare it: two signs, or one to three with the "
    "length hidden. A hit is the whole text. Results marked * are approximate.",
}


def run(job: Run) -> Report:
    """Every model on every split."""
    spec, corpus = job.config["compare"], job.corpus
    models = _chosen_models(job)
    for kind, names, choices in (("split", spec["splits"], SPLITS), ("task", spec["tasks"], TASKS)):
        for name in _listed(names):
            check_choice(kind, name, choices)
    if spec["tested_folds"] is not None:
        check_whole("compare.tested_folds", spec["tested_folds"], 1)
    report = Report(f"Models of {corpus.name}, compared")
    report.notes.append(
        "Every setting that a model chooses, it chooses inside its training texts. Intervals are 95% bootstrap "
        "intervals over test texts; those of differences are paired. They do not include the variation of training."
    )
    whole = ~corpus.with_gaps
    if not whole.all():
        report.notes.append(
            Caution(f"{(~whole).sum():,} texts with gaps or doubtful signs are trained on, not tested.")
        )
    for kind in _listed(spec["splits"]):
        with report.section(SPLITS[kind]) as blocks:
            splits, description = _splits(job, kind)
            splits = splits[: spec["tested_folds"]]
            results = {
                name: cross_validate(job.trainer(models[name]), corpus, splits, _listed(spec["tasks"]), job.seed)
                for name in track(list(models), SPLITS[kind])
            }
            sizes = (
                np.mean([split.train.sum() for split in splits]),
                sum((split.test & whole).sum() for split in splits),
            )
            blocks.append(
                f"{description} A model learns from {sizes[0]:,.0f} texts on average, and {sizes[1]:,} are tested."
            )
            blocks += _describe(kind, results, job, report)
            report.metrics[f"{kind}_training_texts"] = float(sizes[0])
            report.metrics[f"{kind}_tested_texts"] = int(sizes[1])
            report.notes += [
                attributed(f"{name}, {kind}", note) for name, result in results.items() for note in result.notes
            ]
    return report


def _listed(value: object) -> list[str]:
    return list(value) if isinstance(value, list) else [str(value)]


def _chosen_models(job: Run) -> dict[str, Mapping[str, object]]:
    """A mistake in the last model should not wait for the training of the first."""
    spec, models = job.config["compare"], {}
    for name in _listed(spec["only"] or list(spec["models"])):
        check_choice("model in compare.models", name, spec["models"])
        models[name] = options = spec["models"][name]
        build(
            options.get("family"), job.corpus.signs, {key: value for key, value in options.items() if key != "family"}
        )
        if options.get("unseen") == "skip":
            raise InputError(
                f"{name} skips unseen signs, so it would be scored on fewer events. Leave out unseen=skip."
            )
    return models


def _splits(job: Run, kind: str) -> tuple[list[Split], str]:
    if kind == "folds":
        return job.splits(job.corpus), "A fold's texts are tested by a model that was trained on the other folds."
    if kind == "site":
        site, split = site_split(job.corpus, job.config["compare"]["site"])
        return [split], f"The texts of {site} are tested by a model that was trained on all the others."
    spec = job.config["evaluation"]
    return near_duplicate_splits(job.corpus, spec["folds"], spec["seed"]), (
        "No test text is within one added, dropped or changed sign of a training text. Short texts form chains too "
        "long to keep in one fold, so their neighbours are taken out of training, which also makes it smaller."
    )


def _describe(kind: str, results: Mapping[str, Evaluation], job: Run, report: Report) -> list[Block]:
    first, synthetic = next(iter(results)), job.corpus.synthetic
    estimates = {name: _estimates(result, results[first], job.seed) for name, result in results.items()}
    for name, own in estimates.items():
        for key, estimate in own.items():
            report.record(f"{kind}_{name}_{key}", estimate)
    best = min(estimates, key=lambda name: estimates[name]["perplexity"].value)
    report.findings.append(
        f"{SPLITS[kind]}: the lowest perplexity is that of {best}, {shown(estimates[best]['perplexity'])}"
        + (f", against {shown(estimates[first]['perplexity'])} for {first}." if best != first else ".")
    )
    gains = {"perplexity_change": f"change from {first}, %", "top_1_gain": "gain in top-1, points"}
    columns = {"perplexity": "perplexity"} | {key: label for key, label in gains.items() if key in estimates[first]}
    rows = [
        [name, *(own[key] for key in columns), float(np.mean(results[name].seconds))] for name, own in estimates.items()
    ]
    caption = "All signs of the list are scored, and each end is an event."
    blocks: list[Block] = [
        Figure(
            kind,
            "Held-out results with their intervals.",
            lambda c: _draw(c, estimates),
            (7, 1 + 0.25 * len(results)),
            synthetic,
        ),
        Table(kind, caption, ["model", *columns.values(), "seconds to train"], rows, synthetic=synthetic),
    ]
    for part, columns in _COLUMNS.items():
        if set(columns) <= set(estimates[first]):
            rows = [
                [f"{name} *" if part == "passages" and results[name].approximate else name, *map(own.get, columns)]
                for name, own in estimates.items()
            ]
            headings = ["model", *columns.values()]
            if part == "sets":
                headings.append("calibration error, points")
                for row, (name, result) in zip(rows, results.items(), strict=True):
                    row.append(
                        report.metrics.setdefault(f"{kind}_{name}_calibration_error", 100 * result.reliability().error)
                    )
            blocks.append(Table(f"{kind}_{part}", _CAPTIONS[part], headings, rows, synthetic=synthetic))
    if "top_1" in estimates[first]:
        caption = (
            "How often the first candidate is right, in bins of its stated probability that hold 20 or more deletions."
        )
        blocks.append(
            Figure(f"{kind}_calibration", caption, lambda c: _draw_reliability(c, results), (7, 3.6), synthetic)
        )
    return blocks


def _estimates(result: Evaluation, baseline: Evaluation, seed: int) -> dict[str, Estimate]:
    def gain(key: str) -> Estimate:
        return result.measures[key].minus(baseline.measures[key]).estimate(seed)

    own = {
        "perplexity": result.perplexity(seed),
        "perplexity_change": gain("bits").map(lambda bits: 100 * (np.exp2(bits) - 1)),
    }
    for columns in _COLUMNS.values():
        for key, label in columns.items():
            if key in result.measures:
                estimate = result.measures[key].estimate(seed)
                own[key] = estimate.map(lambda share: 100 * share) if label.endswith("%") else estimate
    if "top_1" in own:
        own["top_1_gain"] = gain("top_1").map(lambda share: 100 * share)
    return own


def _draw(canvas: plots.Canvas, estimates: Mapping[str, Mapping[str, Estimate]]) -> None:
    labels = {
        "perplexity": "perplexity",
        "perplexity_change": "paired change, %",
        "top_1": "top-1, %",
        "top_5": "top-5, %",
    }
    labels = {key: label for key, label in labels.items() if key in next(iter(estimates.values()))}
    for axes, (key, label) in zip(canvas.panels(1, len(labels), sharey=True), labels.items(), strict=True):
        plots.forest(axes, {name: own[key] for name, own in estimates.items()}, zero=0 if "change" in key else None)
        plots.label(axes, label)


def _draw_reliability(canvas: plots.Canvas, results: Mapping[str, Evaluation]) -> None:
    (axes,) = canvas.panels()
    axes.plot([0, 1], [0, 1], color=plots.GREY, linestyle=":")
    for (name, result), colour, marker in zip(results.items(), cycle(plots.COLOURS), cycle(plots.MARKERS)):
        stated, right, counts = result.reliability()
        axes.plot(stated[counts >= 20], right[counts >= 20], color=colour, marker=marker, label=name)
    plots.label(axes, "stated probability", "share that are right")
    canvas.legend()
