"""How well models restore broken edges, on objects that they have not seen."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from indus_prob.analysis.breaks import COLUMNS, Breaks, random_breaks, read_breaks, restore_breaks
from indus_prob.analysis.damage import GROUPS
from indus_prob.analysis.evaluation import Evaluation
from indus_prob.analysis.intervals import Estimate
from indus_prob.corpus.cleaning import objects_of
from indus_prob.corpus.signs import NUMBERINGS
from indus_prob.errors import InputError, check_choice, check_fraction
from indus_prob.notes import Caution, attributed
from indus_prob.progress import track
from indus_prob.report import plots
from indus_prob.report.document import Block, Figure, Report, Table, shown_percent
from indus_prob.studies.context import SETTLED_ON_ICIT, Run, listed

_MEASURES = {"top_1": "top-1, %", "stated": "its stated probability, %", "top_5": "top-5, %", "bits": "bits"}
_PARTS = {
    "seen_": "Texts that stand whole on a training object",
    "new_": "New texts",
    "start_": "Broken starts",
    "end_": "Broken ends",
}


def run(job: Run) -> Report:
    """Every model on the same folds and cuts."""
    spec, corpus, models = job.config["breaks"], job.corpus, job.chosen_models("breaks")
    check_fraction("breaks.coverage", spec["coverage"])
    for name in listed(spec["sets"]):
        check_choice("model in breaks.models", name, spec["models"])
    report = Report(f"Broken edges in {corpus.name}")
    breaks, results = _breaks(job, report), {}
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
    corpus, file, spec = job.corpus, job.config["breaks"]["file"], job.config["evaluation"]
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


def _estimates(result: Evaluation, prefix: str, seed: int) -> dict[str, Estimate]:
    measures = {key: result.measures[prefix + key] for key in _MEASURES}
    return {key: own.estimate(seed) if key == "bits" else own.percent(seed) for key, own in measures.items()}


def _restored(results: Mapping[str, Evaluation], job: Run, report: Report) -> list[Block]:
    first, synthetic = next(iter(results.values())), job.corpus.synthetic
    counts = {prefix: int(first.measures[f"{prefix}top_1"].units.sum()) for prefix in ("", *_PARTS)}
    report.metrics |= {f"{prefix}texts": count for prefix, count in counts.items()}
    tables, estimates = [], {}
    for prefix, title in {"": "All texts", **_PARTS}.items():
        estimates[prefix] = {name: _estimates(result, prefix, job.seed) for name, result in results.items()}
        rows = []
        for name, own in estimates[prefix].items():
            gain = results[name].measures[f"{prefix}top_1"].minus(first.measures[f"{prefix}top_1"]).estimate(job.seed)
            own["top_1_gain"] = gain.map(lambda share: 100 * share)
            rows.append([f"{name} *" if results[name].approximate else name, *own.values()])
            for key, estimate in own.items():
                report.record(f"{name}_{prefix}{key}", estimate)
        columns = ["model", *_MEASURES.values(), "paired gain in top-1, points"]
        tables.append(
            Table(f"{prefix}texts", f"{title}: {counts[prefix]:,}.", columns, rows, synthetic=synthetic, latex=True)
        )
    best = min(results, key=lambda name: estimates[""][name]["bits"].value)
    own, seen, new = (estimates[prefix][best] for prefix in ("", "seen_", "new_"))
    report.findings.append(
        f"With the fewest bits, {best} restores {shown_percent(own['top_1'])} of {counts['']:,} broken texts at the "
        f"first try, and gives its first reading {own['stated'].value:.1f}% on average."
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
    rows, level = [], job.config["breaks"]["coverage"]
    for group in GROUPS:
        held, sizes, stated, right = (
            result.measures[f"{group.key}_{key}"] for key in ("coverage", "set_size", "hit_rate", "right")
        )
        if gaps := int(held.units.sum()):
            rows.append(
                [str(group), gaps, held.percent(job.seed), sizes.value, 100 * stated.value, right.percent(job.seed)]
            )
            report.record(f"{name}_{group.key}_coverage", held.percent(job.seed))
            report.metrics[f"{name}_{group.key}_set_size"] = sizes.value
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
