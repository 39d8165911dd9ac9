"""How well models restore broken edges, on objects that they have not seen."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from indus_prob.analysis.breaks import COLUMNS, Breaks, held_out, random_breaks, read_breaks, restore_breaks
from indus_prob.analysis.evaluation import Evaluation
from indus_prob.analysis.intervals import Estimate, Ratio
from indus_prob.analysis.outcomes import Outcomes
from indus_prob.analysis.splits import site_split
from indus_prob.arrays import Bools
from indus_prob.corpus.cleaning import cleaning_steps, objects_of
from indus_prob.corpus.readers.layout import field_name
from indus_prob.corpus.signs import NUMBERINGS
from indus_prob.errors import InputError, NotApplicable, check_choice, check_fraction, check_whole
from indus_prob.models.damage_kinds import DAMAGE_KINDS
from indus_prob.notes import Caution, attributed
from indus_prob.progress import track
from indus_prob.report import plots
from indus_prob.report.document import Block, Figure, Report, Table, in_prose, shown, shown_percent
from indus_prob.studies.context import SETTLED_ON_ICIT, Run, listed

_MEASURES = {
    "top_1": "top-1, %",
    "stated": "its stated probability, %",
    "hit_rate": "its hit rate, %",
    "top_5": "top-5, %",
    "bits": "bits",
}
_SUBSETS = {
    "seen_": "Texts that stand whole on a training object",
    "new_": "New texts",
    "start_": "Broken starts",
    "end_": "Broken ends",
}
_USUAL_COLUMNS = ("object_type", "site")
_NOT_GIVEN = "(not given)"
_METHOD = (
    "The breaks are simulated: signs are cut from an edge of intact texts, and written as `...`. A model that has "
    "learnt from the other folds restores them, and a hit is the whole text. Bits are those of the true text, given "
    "the broken one, and the hit rate is the mean of what a calibrated model prints. The 95% intervals resample "
    "distinct texts, and leave out the variation of training. Results marked * are approximate, and a model marked † "
    "drops some of its training lines. A real break may be longer than these, and its object of another kind."
)


class _Part(NamedTuple):
    """Some of the broken texts, on which the models are compared."""

    prefix: str
    """What its metrics' keys have after the model's name."""
    texts: Bools
    counts_copies_once: bool = False

    def of(self, measure: Ratio) -> Ratio:
        """Return a measure on these texts."""
        measure = measure.where(self.texts)
        return measure.copies_counted_once() if self.counts_copies_once else measure


@dataclass
class _Comparison:
    """The models' results on the same folds and cuts. Its methods record in the report what they tabulate."""

    results: Mapping[str, Evaluation]
    cleaning: frozenset[str]
    """The models that clean their training lines, and so learn from fewer than the others."""
    job: Run
    report: Report

    @property
    def baseline(self) -> str:
        """The model from which gains are taken."""
        return next(iter(self.results))

    @property
    def best(self) -> str:
        """The model with the fewest bits."""
        return min(self.results, key=lambda name: self.results[name].measures["bits"].value)

    @property
    def columns(self) -> list[str]:
        """The headings of `rows`."""
        return ["model", *_MEASURES.values(), "paired gain in top-1, points"]

    def tested(self, prefix: str = "") -> Bools:
        """Mark the broken texts, or those of one of `_SUBSETS`."""
        return self.results[self.baseline].measures[f"{prefix}top_1"].units > 0

    def count(self, part: _Part) -> int:
        """Count a part's texts, and record that."""
        count = round(part.of(self.results[self.baseline].measures["top_1"]).units.sum())
        self.report.metrics[f"{part.prefix}texts"] = count
        return count

    def rows(self, part: _Part) -> list[list[Any]]:
        """Estimate and record every measure of every model."""
        rows = []
        for name, result in self.results.items():
            label = name + " *" * result.approximate + " †" * (name in self.cleaning)
            gain = self.gain(name, self.baseline, part)
            self.report.record(f"{name}_{part.prefix}top_1_gain", gain)
            rows.append([label, *(self._estimate(name, key, part) for key in _MEASURES), gain])
        return rows

    def gain(self, name: str, other: str, part: _Part) -> Estimate:
        """Return how many points one model's top-1 is above another's, with a paired interval."""
        hits, other_hits = (part.of(self.results[model].measures["top_1"]) for model in (name, other))
        return hits.minus(other_hits).estimate(self.job.seed).map(lambda share: 100 * share)

    def top_1(self, name: str, prefix: str = "") -> str:
        """Spell a top-1 that has been recorded."""
        key = f"{name}_{prefix}top_1"
        return shown_percent(Estimate(*(self.report.metrics[key + end] for end in ("", "_low", "_high"))))

    def _estimate(self, name: str, key: str, part: _Part) -> Estimate | None:
        result = self.results[name]
        if key not in result.measures:
            return None
        outcomes = Outcomes(part.of(result.measures[key]), "bits" if key == "bits" else "percent", result.test)
        metric = f"{name}_{part.prefix}{key}"
        if key not in ("stated", "hit_rate"):  # a model is no better for claiming more
            return self.report.record_outcomes(metric, outcomes, self.job.seed)
        estimate = outcomes.measure.estimate(self.job.seed).map(lambda share: 100 * share.clip(0, 1))
        self.report.record(metric, estimate)
        return estimate


def run(job: Run) -> Report:
    """Test every model on the same folds and cuts."""
    spec = job.config["breaks"]
    corpus = job.corpus
    models = job.chosen_models("breaks")
    columns = _columns(job)
    check_whole("breaks.least_texts", spec["least_texts"], 1)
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
    comparison = _Comparison(results, _cleaning_models(models, report), job, report)
    with report.section("Whole texts restored") as blocks:
        blocks += _restored(comparison)
    with report.section("By the number of signs lost") as blocks:
        blocks.append(_by_signs_lost(comparison, breaks))
    for column in columns:
        with report.section(f"By {column.replace('_', ' ')}") as blocks:
            blocks.append(_by_column(comparison, column))
    if corpus.signs.name in NUMBERINGS and "mixture" in str(models):
        report.findings.append(SETTLED_ON_ICIT)
    for name in (name for name in results if name in listed(spec["sets"])):
        with report.section(f"The sets of {name}") as blocks:
            blocks += _sets(name, results[name], job, report)
    with report.section("The folds and cuts") as blocks:
        rows = list(zip(corpus.ids, *(column.tolist() for column in breaks), strict=True))
        blocks += [Table("breaks", "`breaks.file` takes this table.", COLUMNS, rows, 5), *job.removals()]
    return report


def _columns(job: Run) -> list[str]:
    """Return the columns of metadata by which to divide the results."""
    given, present = job.config["breaks"]["by"], job.corpus.metadata
    if given is None:
        return [column for column in _USUAL_COLUMNS if column in present]
    columns = [column if column in present else field_name(column) for column in listed(given)]
    for column in columns:
        if not present:
            raise InputError(f"{job.corpus.name} has no metadata for breaks.by. Use a table with more columns.")
        check_choice(f"column of {job.corpus.name}", column, present)
    return list(dict.fromkeys(columns))


def _cleaning_models(models: Mapping[str, Mapping[str, Any]], report: Report) -> frozenset[str]:
    """Find the models that drop training lines, and warn if gains are taken from one."""
    steps = {name: cleaning_steps(spec.get("clean")) for name, spec in models.items()}
    baseline = next(iter(models))
    if steps[baseline] and any(others != steps[baseline] for others in steps.values()):
        report.notes.append(
            Caution(
                f"gains are taken from {baseline}, which learns from fewer lines, so they flatter. Drop its `clean`."
            )
        )
    return frozenset(name for name in models if steps[name])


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
    if job.config["breaks"]["site"]:
        site, split = site_split(corpus, str(job.config["breaks"]["site"]))
        breaks = held_out(breaks, split.test)
        report.title += f", with {site} held out"
        report.notes.append(
            f"In place of those folds, {site} is tested by models that have learnt from all other sites."
        )
    if not (breaks.starts + breaks.ends).any():
        raise InputError(f"{corpus.name} has no line to cut. The test needs intact texts of three or more signs.")
    objects = objects_of(corpus)
    if len(np.unique(np.column_stack([objects, breaks.folds]), axis=0)) > len(np.unique(objects)):
        report.notes.append(Caution("some objects have lines in several folds, which flatters. Give each one fold."))
    return breaks


def _restored(comparison: _Comparison) -> list[Block]:
    """Compare the models on all the broken texts, and on each subset of them."""
    synthetic = comparison.job.corpus.synthetic
    everything = _Part("", comparison.tested())
    parts = {
        "All texts": everything,
        "Each distinct text counted once": _Part("distinct_", everything.texts, counts_copies_once=True),
        **{title: _Part(prefix, comparison.tested(prefix)) for prefix, title in _SUBSETS.items()},
    }
    tables = []
    for title, part in parts.items():
        caption, rows = f"{title}: {comparison.count(part):,}.", comparison.rows(part)
        tables.append(Table(f"{part.prefix}texts", caption, comparison.columns, rows, synthetic=synthetic, latex=True))
    comparison.report.findings += [*_findings(comparison), *_lead(comparison, everything)]
    reliabilities = {name: result.reliability() for name, result in comparison.results.items()}
    caption = "How often the first reading is right, in bins of its stated probability that hold 20 or more texts."
    figure = Figure(
        "reliability", caption, lambda canvas: plots.reliability(canvas, reliabilities), (7, 3.6), synthetic
    )
    return [_METHOD, tables[0], figure, *tables[1:]]


def _findings(comparison: _Comparison) -> Iterator[str]:
    """Say how well the best model does, and how much of that it owes to copies."""
    best, metrics = comparison.best, comparison.report.metrics
    stated = in_prose(metrics[f"{best}_stated"], ".1f", "%")
    yield (
        f"With the fewest bits, {best} restores {comparison.top_1(best)} of {metrics['texts']:,} broken texts at the "
        f"first try, and gives its first reading {stated} on average. The breaks are simulated."
    )
    if metrics["distinct_texts"] < metrics["texts"]:
        yield (
            f"With each of the {metrics['distinct_texts']:,} distinct texts counted once, it restores "
            f"{comparison.top_1(best, 'distinct_')}."
        )
    if metrics["seen_texts"] and metrics["new_texts"]:
        yield (
            f"It restores {comparison.top_1(best, 'seen_')} of the {metrics['seen_texts']:,} that stand on a training "
            f"object too, and {comparison.top_1(best, 'new_')} of the {metrics['new_texts']:,} new ones."
        )


def _lead(comparison: _Comparison, everything: _Part) -> Iterator[str]:
    """Record the best model's gain over each that learnt from every line, and state the least of those gains."""
    best = comparison.best
    rivals = [name for name in comparison.results if name != best and name not in comparison.cleaning]
    gains = {name: comparison.gain(best, name, everything) for name in rivals}
    for name, gain in gains.items():
        comparison.report.record(f"{best}_top_1_gain_over_{name}", gain)
    if gains:
        nearest = min(gains, key=lambda name: gains[name].value)
        yield f"Its paired gain in top-1 over the strongest other model, {nearest}, is {shown(gains[nearest])} points."


def _by_signs_lost(comparison: _Comparison, breaks: Breaks) -> Table:
    lost = breaks.starts + breaks.ends
    parts = {}
    for prefix, words in (("", ""), ("new_", ", in a new text")):
        tested = comparison.tested(prefix)
        for count in np.unique(lost[tested]).tolist():
            parts[f"{count}{words}"] = _Part(f"{prefix}lost_{count}_", tested & (lost == count))
    return _breakdown(comparison, "signs lost", parts, "The models are not told how many signs are lost.")


def _by_column(comparison: _Comparison, column: str) -> Table:
    """Compare the models for each value of a column that enough broken texts have, the commonest first."""
    least = comparison.job.config["breaks"]["least_texts"]
    cells = np.array([str(cell).strip() or _NOT_GIVEN for cell in comparison.job.corpus.metadata[column]], object)
    tested = comparison.tested()
    values, counts = np.unique(cells[tested], return_counts=True)
    common = [values[place] for place in np.argsort(-counts, kind="stable") if counts[place] >= least]
    if not common:
        raise NotApplicable(f"No value of {column} has {least} broken texts. Lower breaks.least_texts.")
    parts = {value: _Part(f"{column}_{value}_", tested & (cells == value)) for value in common}
    caption = f"Texts left out, since their value has fewer than {least}: {counts[counts < least].sum():,}."
    table = _breakdown(comparison, column, parts, caption)
    if len(common) > 1:
        rates = (f"{comparison.top_1(comparison.best, parts[value].prefix)} for {value}" for value in common[:2])
        comparison.report.findings.append(f"By {column.replace('_', ' ')}, it restores {' and '.join(rates)}.")
    return table


def _breakdown(comparison: _Comparison, heading: str, parts: Mapping[str, _Part], caption: str) -> Table:
    """Tabulate every model on each of some parts."""
    rows = [[label, comparison.count(part), *row] for label, part in parts.items() for row in comparison.rows(part)]
    name = "by_" + re.sub(r"\W", "_", heading)
    return Table(
        name, caption, [heading, "texts", *comparison.columns], rows, 60, comparison.job.corpus.synthetic, latex=True
    )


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
