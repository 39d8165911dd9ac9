"""How well models restore broken edges, on objects that they have not seen."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from indus_prob.analysis.breaks import COLUMNS, Breaks, random_breaks, read_breaks, restore_breaks
from indus_prob.analysis.evaluation import Evaluation
from indus_prob.analysis.intervals import Estimate
from indus_prob.corpus.cleaning import objects_of
from indus_prob.corpus.signs import NUMBERINGS
from indus_prob.errors import InputError, check_choice, check_fraction
from indus_prob.models.damage_kinds import DAMAGE_KINDS
from indus_prob.notes import Caution, attributed
from indus_prob.progress import track
from indus_prob.report import plots
from indus_prob.report.document import Block, Figure, Report, Table, in_prose, shown_percent
from indus_prob.studies.context import SETTLED_ON_ICIT, Run, listed

_MEASURES = {"top_1": "top-1, %", "stated": "its stated probability, %", "top_5": "top-5, %", "bits": "bits"}
_SUBSETS = {
    "": "All texts",
    "seen_": "Texts that stand whole on a training object",
    "new_": "New texts",
    "start_": "Broken starts",
    "end_": "Broken ends",
}


def run(job: Run) -> Report:
    """Test every model on the same folds and cuts."""
    spec = job.config["breaks"]
    corpus = job.corpus
    models = job.chosen_models("breaks")
    check_fraction("breaks.coverage", spec["coverage"])
    for name in listed(spec["sets"]):
        check_choice("model in breaks.models", name, spec["models"])
    report = Report(f"Broken edges in {corpus.name}")
    breaks = _breaks(job, report)
    results = {}
    for name in track(list(models), "Models"):
        coverage = spec["coverage"] if name in listed(spec["sets"]) else None
        train = job.trainer(models[name], calibrated=coverage is not None)
        results[name] = restore_breaks(train, corpus, breaks, job.read_options["max_gap"], job.seed, coverage)
        report.notes += [attributed(name, note) for note in results[name].notes]
    with report.section("Whole texts restored") as blocks:
        blocks += _restored(results, job, report)
    if corpus.signs.name in NUMBERINGS and "mixture" in str(models):
        report.findings.append(SETTLED_ON_ICIT)
    for name in (name for name in results if name in listed(spec["sets"])):
        with report.section(f"The sets of {name}") as blocks:
            blocks += _sets(name, results[name], job, report)
    with report.section("The folds and cuts") as blocks:
        rows = list(zip(corpus.ids, *(column.tolist() for column in breaks), strict=True))
        blocks += [Table("breaks", "`breaks.file` takes this table.", COLUMNS, rows, 5), *job.removals()]
    return report


def _breaks(job: Run, report: Report) -> Breaks:
    """Read the folds and cuts from `breaks.file`, or draw them."""
    corpus = job.corpus
    file = job.config["breaks"]["file"]
    spec = job.config["evaluation"]
    if spec["folds_file"]:
        raise InputError("This experiment takes its folds with its cuts. Give breaks.file for evaluation.folds_file.")
    if file:
        breaks = read_breaks(Path(file).expanduser(), corpus, job.read_options["max_gap"])
        report.notes.append(f"The folds and cuts are those of {file}.")
    else:
        breaks = random_breaks(corpus, spec["folds"], spec["seed"])
        report.notes.append(
            f"The {spec['folds']} folds, by object, and the cuts follow evaluation.seed={spec['seed']}."
        )
    if not (breaks.starts + breaks.ends).any():
        raise InputError(f"{corpus.name} has no line to cut. The test needs intact texts of three or more signs.")
    objects = objects_of(corpus)
    if len(np.unique(np.column_stack([objects, breaks.folds]), axis=0)) > len(np.unique(objects)):
        report.notes.append(Caution("some objects have lines in several folds, which flatters. Give each one fold."))
    return breaks


def _estimates(result: Evaluation, baseline: Evaluation, prefix: str, seed: int) -> dict[str, Estimate]:
    """Estimate each measure on one subset of the texts, and the paired gain in top-1 over the baseline."""
    estimates = {}
    for key in _MEASURES:
        measure = result.measures[prefix + key]
        estimates[key] = measure.estimate(seed) if key == "bits" else measure.percent(seed)
    gain = result.measures[f"{prefix}top_1"].minus(baseline.measures[f"{prefix}top_1"])
    estimates["top_1_gain"] = gain.estimate(seed).map(lambda share: 100 * share)
    return estimates


def _restored(results: Mapping[str, Evaluation], job: Run, report: Report) -> list[Block]:
    """Compare the models on all the broken texts, and on each subset of them."""
    baseline = next(iter(results.values()))
    synthetic = job.corpus.synthetic
    counts = {prefix: int(baseline.measures[f"{prefix}top_1"].units.sum()) for prefix in _SUBSETS}
    report.metrics |= {f"{prefix}texts": count for prefix, count in counts.items()}
    tables = []
    estimates = {}
    for prefix, title in _SUBSETS.items():
        rows = []
        for name, result in results.items():
            estimates[name, prefix] = _estimates(result, baseline, prefix, job.seed)
            rows.append([f"{name} *" if result.approximate else name, *estimates[name, prefix].values()])
            for key, estimate in estimates[name, prefix].items():
                report.record(f"{name}_{prefix}{key}", estimate)
        columns = ["model", *_MEASURES.values(), "paired gain in top-1, points"]
        tables.append(
            Table(f"{prefix}texts", f"{title}: {counts[prefix]:,}.", columns, rows, synthetic=synthetic, latex=True)
        )
    best = min(results, key=lambda name: estimates[name, ""]["bits"].value)
    overall, seen, new = (estimates[best, prefix] for prefix in ("", "seen_", "new_"))
    report.findings.append(
        f"With the fewest bits, {best} restores {shown_percent(overall['top_1'])} of {counts['']:,} broken texts at "
        f"the first try, and gives its first reading {in_prose(overall['stated'].value, '.1f', '%')} on average."
    )
    if counts["seen_"] and counts["new_"]:
        report.findings.append(
            f"It restores {shown_percent(seen['top_1'])} of the {counts['seen_']:,} that stand on a training object "
            f"too, and {shown_percent(new['top_1'])} of the {counts['new_']:,} new ones."
        )
    reliabilities = {name: result.reliability() for name, result in results.items()}
    caption = "How often the first reading is right, in bins of its stated probability that hold 20 or more texts."
    return [
        "Signs are cut from an edge of intact texts, and written as `...`. A model that has learnt from the other "
        "folds restores them, and a hit is the whole text. Bits are those of the true text, given the broken one. "
        "Intervals are 95% bootstrap intervals over texts, without the variation of training, and results marked * "
        "are approximate. A real break may be longer than these, and its object of another kind.",
        tables[0],
        Figure("reliability", caption, lambda canvas: plots.reliability(canvas, reliabilities), (7, 3.6), synthetic),
        *tables[1:],
    ]


def _sets(name: str, result: Evaluation, job: Run, report: Report) -> list[Block]:
    """Tabulate the coverage and size of one model's conformal sets, and its hit rates, for each kind of damage."""
    rows = []
    for kind in DAMAGE_KINDS:
        covered, sizes, stated, right = (
            result.measures[f"{kind.key}_{key}"] for key in ("coverage", "set_size", "hit_rate", "right")
        )
        gaps = int(covered.units.sum())
        if gaps:
            coverage = covered.percent(job.seed)
            rows.append([str(kind), gaps, coverage, sizes.value, 100 * stated.value, right.percent(job.seed)])
            report.record(f"{name}_{kind.key}_coverage", coverage)
            report.metrics[f"{name}_{kind.key}_set_size"] = sizes.value
    level = job.config["breaks"]["coverage"]
    columns = ("gap", "gaps", f"{level:.0%} sets hold, %", "mean size", "stated hit rate, %", "first reading right, %")
    return [
        "The model is calibrated inside each fold's training objects, as `train --calibrate` does it. Each whole "
        "text of the held-out objects is then damaged in every way. A set is for the lost sign next to the legible "
        f"text, and the list has {len(job.corpus.signs):,} signs. The rates are for objects like these, "
        "copies included.",
        Table(
            f"sets_{name}", "A short text has at most one legible sign.", columns, rows, synthetic=job.corpus.synthetic
        ),
    ]
