"""Models side by side, on the same held-out texts."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from indus_prob.analysis.evaluation import PASSAGES, TASKS, Evaluation, Trainer, cross_validate
from indus_prob.analysis.intervals import Estimate
from indus_prob.analysis.rest import with_rest
from indus_prob.analysis.splits import Split, near_duplicate_splits, site_split
from indus_prob.corpus.cleaning import certain, clean, complete
from indus_prob.corpus.corpus import Corpus
from indus_prob.corpus.registry import DATASETS
from indus_prob.corpus.signs import NUMBERINGS
from indus_prob.corpus.surrogate import has_ebuds_pairs
from indus_prob.errors import NotApplicable, check_choice, check_whole
from indus_prob.models.damage_kinds import PLACES
from indus_prob.notes import Caution, attributed
from indus_prob.progress import track
from indus_prob.report import plots
from indus_prob.report.document import Block, Figure, Report, Table, in_prose
from indus_prob.studies.context import SETTLED_ON_ICIT, Run, listed

SPLITS = {"folds": "Folds", "near_duplicates": "Folds that keep near-duplicates apart", "site": "One site held out"}
_REST = "the damaged, doubtful and multi-line texts"
_COLUMNS = {
    "sign": {"top_1": "top-1 %", "top_5": "top-5 %", "top_20": "top-20 %", "log_loss_bits": "log loss, bits"},
    "places": {f"{place}_top_1": f"{place}: top-1 %" for place in PLACES}
    | {f"{place}_coverage": f"{place}: 90% sets hold, %" for place in PLACES},
    "sets": {"coverage": "90% sets hold the sign, %", "set_size": "mean size of a set"},
    "passages": {
        f"{gap}_{key}": f"{gap.replace('_', ' ')}: {label}"
        for gap in PASSAGES
        for key, label in (("top_1", "top-1 %"), ("top_5", "top-5 %"), ("log_loss_bits", "log loss, bits"))
    },
}
_CAPTIONS = {
    "sign": "Each sign is deleted in turn. A tie at the cut earns its share of a hit.",
    "places": "The same by the deleted sign's place. A short text has one or two signs.",
    "sets": "Conformal sets for one deleted sign, by its place: each half of a fold's test texts calibrates the other. "
    "The calibration error is the mean distance between the first candidate's probability and how often it is right.",
    "passages": "One passage is deleted from each text that can spare it: two signs, or one to three with the "
    "length hidden. A hit is the whole text. Results marked * are approximate.",
}


def run(job: Run) -> Report:
    """Test every model on every kind of split."""
    spec = job.config["compare"]
    corpus = job.corpus
    models = job.chosen_models("compare")
    for kind, names, choices in (("split", spec["splits"], SPLITS), ("task", spec["tasks"], TASKS)):
        for name in listed(names):
            check_choice(kind, name, choices)
    if spec["tested_folds"] is not None:
        check_whole("compare.tested_folds", spec["tested_folds"], 1)
    report = Report(f"Models of {corpus.name}, compared")
    report.notes.append(
        "Every setting that a model chooses, it chooses inside its training texts. Intervals are 95% bootstrap "
        "intervals over distinct test texts; those of differences are paired. They leave out the variation of training."
    )
    if corpus.signs.name in NUMBERINGS and any(model["family"] != "ngram" for model in models.values()):
        report.findings.append(SETTLED_ON_ICIT)
    untested = np.count_nonzero(~certain(corpus))
    if untested:
        report.notes.append(Caution(f"{untested:,} texts with gaps or doubtful signs are trained on, not tested."))
    for kind in listed(spec["splits"]):
        with report.section(SPLITS[kind]) as blocks:
            blocks += _compare_on(kind, models, job, report)
    return report


def _compare_on(kind: str, models: Mapping[str, Mapping[str, Any]], job: Run, report: Report) -> list[Block]:
    """Cross-validate every model on one kind of split."""
    spec = job.config["compare"]
    splits, description = _splits(job, kind)
    splits = splits[: spec["tested_folds"]]
    trainers = _trainers(job, models, kind, report)
    results = {
        name: cross_validate(trainers[name], job.corpus, splits, listed(spec["tasks"]), job.seed)
        for name in track(list(trainers), SPLITS[kind])
    }
    blocks = _describe(kind, results, job, report)
    is_intact = certain(job.corpus)
    trained = float(np.mean([split.train.sum() for split in splits]))
    tested = sum(int((split.test & is_intact).sum()) for split in splits)
    report.metrics |= {f"{kind}_training_texts": trained, f"{kind}_tested_texts": tested}
    report.notes += [attributed(f"{name}, {kind}", note) for name, result in results.items() for note in result.notes]
    return [f"{description} A model learns from {trained:,.0f} texts on average, and {tested:,} are tested.", *blocks]


def _trainers(job: Run, models: Mapping[str, Mapping[str, Any]], kind: str, report: Report) -> dict[str, Trainer]:
    """Return a trainer for each model that the split allows. One with `rest` also learns from what cleaning removes."""
    trainers = {}
    for name, spec in models.items():
        try:
            if not spec.get("rest"):
                trainers[name] = job.trainer(spec)
            elif kind != "folds":
                raise NotApplicable("The other lines would bring back what this split keeps out of training.")
            else:
                trainers[name] = with_rest(job.trainer(spec), job.corpus, _rest(job))
                report.notes.append(
                    f"{name} also learns from {_REST}, but for any that could be a copy of a test text."
                )
        except NotApplicable as reason:
            report.left_out.append((f"{name}, {kind}", str(reason)))
    if not trainers:
        raise NotApplicable("None of the models can be tested on this split.")
    return trainers


def _rest(job: Run) -> Corpus:
    """Return the lines that cleaning removes. For EBUDS they are those of M77."""
    raw = clean(job.raw, job.filters).corpus
    if complete(raw).all() and not raw.synthetic and has_ebuds_pairs(raw) and DATASETS["m77"].path.exists():
        raw = job.read("m77")
    rest = raw.select(~complete(raw))
    if not len(rest) or not complete(job.corpus).all():
        raise NotApplicable(f"It learns from {_REST} that cleaning removes, and there are none. EBUDS needs m77.")
    return rest


def _splits(job: Run, kind: str) -> tuple[list[Split], str]:
    """Return the splits of one kind, and a description of them."""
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
    """Record and show the results on one kind of split. Differences are taken from the first model."""
    baseline = next(iter(results))
    synthetic = job.corpus.synthetic
    estimates = {name: _estimates(result, results[baseline], job.seed) for name, result in results.items()}
    for name, result in results.items():
        for key, estimate in estimates[name].items():
            report.record(f"{kind}_{name}_{key}", estimate)
        report.outcomes[f"{kind}_{name}_perplexity"] = result.outcomes("bits", "perplexity")
        for key in ("top_1", "top_5") if "top_1" in result.measures else ():
            report.outcomes[f"{kind}_{name}_{key}"] = result.outcomes(key, "percent")
    best = min(estimates, key=lambda name: estimates[name]["perplexity"].value)
    finding = f"{SPLITS[kind]}: the lowest perplexity is that of {best}, {in_prose(estimates[best]['perplexity'])}"
    if best != baseline:
        finding += f", against {in_prose(estimates[baseline]['perplexity'])} for {baseline}"
        finding += f". The paired change, in percent, is {in_prose(estimates[best]['perplexity_change'])}"
    report.findings.append(f"{finding}.")

    size = (7, 1 + 0.25 * len(results))
    blocks: list[Block] = [
        Figure(kind, "Held-out results with their intervals.", partial(_draw, estimates), size, synthetic),
        _main_table(kind, results, estimates, synthetic),
    ]
    for part, columns in _COLUMNS.items():
        if not set(columns) <= set(estimates[baseline]):
            continue
        headings = ["model", *columns.values()]
        if part == "sets":
            headings.append("calibration error, points")
        rows = []
        for name, result in results.items():
            label = f"{name} *" if part == "passages" and result.approximate else name
            row: list[Any] = [label, *(estimates[name][key] for key in columns)]
            if part == "sets":
                error = 100 * result.reliability().error
                report.metrics[f"{kind}_{name}_calibration_error"] = error
                row.append(error)
            rows.append(row)
        blocks.append(Table(f"{kind}_{part}", _CAPTIONS[part], headings, rows, synthetic=synthetic))
    if "top_1" in estimates[baseline]:
        blocks.append(_reliability_figure(kind, results, synthetic))
    return blocks


def _main_table(
    kind: str, results: Mapping[str, Evaluation], estimates: Mapping[str, Mapping[str, Estimate]], synthetic: bool
) -> Table:
    baseline = next(iter(results))
    columns = {"perplexity": "perplexity", "perplexity_change": f"change from {baseline}, %"}
    if "top_1_gain" in estimates[baseline]:
        columns["top_1_gain"] = "gain in top-1, points"
    rows = [
        [name, *(estimates[name][key] for key in columns), float(np.mean(result.seconds))]
        for name, result in results.items()
    ]
    caption = "All signs of the list are scored, and each end is an event."
    return Table(kind, caption, ["model", *columns.values(), "seconds to train"], rows, synthetic=synthetic, latex=True)


def _reliability_figure(kind: str, results: Mapping[str, Evaluation], synthetic: bool) -> Figure:
    curves = {name: result.reliability() for name, result in results.items()}
    caption = (
        "How often the first candidate is right, in bins of its stated probability that hold 20 or more deletions."
    )
    return Figure(f"{kind}_calibration", caption, partial(plots.reliability, curves=curves), (7, 3.6), synthetic)


def _estimates(result: Evaluation, baseline: Evaluation, seed: int) -> dict[str, Estimate]:
    """Estimate every measure that was taken, and the paired differences from the baseline."""

    def gain(key: str) -> Estimate:
        return result.measures[key].minus(baseline.measures[key]).estimate(seed)

    estimates = {
        "perplexity": result.perplexity(seed),
        "perplexity_change": gain("bits").map(lambda bits: 100 * (np.exp2(bits) - 1)),
    }
    for columns in _COLUMNS.values():
        for key, label in columns.items():
            if key in result.measures:
                measure = result.measures[key]
                estimates[key] = measure.percent(seed) if label.endswith("%") else measure.estimate(seed)
    if "top_1" in estimates:
        estimates["top_1_gain"] = gain("top_1").map(lambda share: 100 * share)
    return estimates


def _draw(estimates: Mapping[str, Mapping[str, Estimate]], canvas: plots.Canvas) -> None:
    labels = {
        "perplexity": "perplexity",
        "perplexity_change": "paired change, %",
        "top_1": "top-1, %",
        "top_5": "top-5, %",
    }
    labels = {key: label for key, label in labels.items() if key in next(iter(estimates.values()))}
    for axes, (key, label) in zip(canvas.panels(1, len(labels), sharey=True), labels.items(), strict=True):
        plots.forest(axes, {name: estimates[name][key] for name in estimates}, zero=0 if "change" in key else None)
        plots.label(axes, label)
