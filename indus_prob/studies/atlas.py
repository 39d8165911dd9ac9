"""One searchable page of every damaged line of a corpus."""

from collections import Counter
from itertools import compress
from typing import Any

import numpy as np

from indus_prob.analysis.breaks import random_breaks, restore_breaks
from indus_prob.analysis.evaluation import Trainer
from indus_prob.analysis.evidence import Evidence
from indus_prob.analysis.intervals import Ratio
from indus_prob.corpus import notations
from indus_prob.corpus.cleaning import certain, clean, complete, damaged, fragments, objects_of
from indus_prob.corpus.corpus import Corpus
from indus_prob.corpus.loading import Batch
from indus_prob.corpus.notations.style import Style
from indus_prob.corpus.options import ReadOptions
from indus_prob.errors import InputError, check_whole
from indus_prob.models.base import Model
from indus_prob.models.protocols import is_quick
from indus_prob.notes import Caution, cautions
from indus_prob.progress import track
from indus_prob.report.document import Report, Signs, Table, shown_percent
from indus_prob.report.readings import render_readings
from indus_prob.restoration.accounts import BY_CONTEXT, Edition
from indus_prob.restoration.request import Request
from indus_prob.restoration.restorer import Restorer
from indus_prob.studies.context import Run

_LINES_AT_ONCE = 256
_FEW_TEXTS = 100
_OBJECT_TYPES = 4
_MARKS = (
    "[.] is one lost sign, [...] a lost passage, a lone bracket a broken edge, and 67? a doubtful sign. For an atlas, "
    "the flags that are named below are the keys `atlas.loss_prior` and `atlas.doubt_weight`."
)
_FRAGMENT = "this is one of several lines, restored as if it were a whole text"


def run(job: Run) -> Report:
    """Restore each damaged line. The model learns from the cleaned corpus, and the parallels are from all of it."""
    spec = job.config["atlas"]
    report = Report(f"Atlas of {job.raw.name}")
    check_whole("atlas.top", spec["top"], 1, 100)
    lines = clean(job.raw, job.filters).corpus
    lines = lines.select(~certain(lines))
    if not len(lines):
        raise InputError(f"{job.raw.name} has no damaged line. Use corpus=m77 or icit, or a file with gaps in it.")
    remembers = spec["copies"] and job.config["model"]["family"] != "copies"
    train = job.trainer({"family": "copies", "base": job.config["model"]} if remembers else None)
    model = train(job.corpus)
    request = Request(
        reading=ReadOptions(**job.read_options),
        top=spec["top"],
        doubt_weight=spec["doubt_weight"],
        loss_prior=spec["loss_prior"],
        evidence=job.raw.name,
        if_lost=True,
        as_written=True,
    )
    style = Style(separator="space", max_gap=request.reading.max_gap)
    rows = _rows(lines, Restorer(request, model, Evidence(job.raw)), style)
    in_brackets = [notations.write(notations.read(line, style), style) for line in lines]
    edition = Edition.of(rows, in_brackets, request, model)
    sites = list(map(str, lines.metadata.get("site", np.full(len(lines), ""))))
    report.metrics["lines"] = len(lines)
    report.notes += model.notes
    _add_hit_rate(job, train, model, report)
    report.findings.append(_summary(edition, lines, job.raw))
    ranking = (
        f"Readings are ranked by a {job.describe_model()}{', with whole texts remembered' if remembers else ''}, "
        f"trained on {len(job.corpus):,} lines."
    )
    opening = [*cautions([*job.notes, *report.notes]), *report.findings, ranking, _MARKS]
    report.pages["atlas.html"] = render_readings(report.title, opening, edition, sites, model.signs, job.glyphs)
    if "site" not in lines.metadata:
        report.notes.append(Caution(f"{job.raw.name} has no column `site`, so the atlas cannot be searched by site."))
    with report.section("Readings") as blocks:
        blocks += [_table(rows, edition, sites), *job.removals()]
    return report


def _rows(lines: Corpus, restorer: Restorer, style: Style) -> list[dict[str, Any]]:
    rows: list[dict[str, Any]] = []
    for first in track(range(0, len(lines), _LINES_AT_ONCE), "Restoring"):
        part = lines[first : first + _LINES_AT_ONCE]
        for results in restorer.rows(Batch(part, list(part), {}, style)):
            rows += results.to_pylist()
    for row in compress(rows, fragments(lines)):
        row["note"] = "; ".join(filter(None, [_FRAGMENT, row["note"]]))
    return rows


def _add_hit_rate(job: Run, train: Trainer, model: Model, report: Report) -> None:
    """Measure how often the model is right, as `experiment=breaks` does. One that is slow to train takes one fold."""
    corpus = job.corpus
    spec = job.config["evaluation"]
    objects = len(set(objects_of(corpus)[complete(corpus) & (corpus.lengths >= 3)]))
    if objects < _FEW_TEXTS:
        report.notes.append(
            Caution(
                f"the model has learnt from only {len(corpus):,} lines, and {objects} objects with a whole text of "
                "three or more signs. That is too few to measure how often it is right, so do not trust its "
                "probabilities. To use a larger corpus's model, run `indus-prob restore --input FILE --output "
                "page.html`."
            )
        )
        return
    breaks = random_breaks(corpus, spec["folds"], spec["seed"])
    if not is_quick(model):
        breaks.starts[breaks.folds > 0] = breaks.ends[breaks.folds > 0] = 0
    measures = restore_breaks(train, corpus, breaks, job.read_options["max_gap"]).measures
    top_1, top_5, new_top_1 = (measures[key].percent(job.seed) for key in ("top_1", "top_5", "new_top_1"))
    report.record("top_1", top_1)
    report.record("top_5", top_5)
    finding = (
        f"In simulated breaks of one to three signs from {measures['top_1'].units.sum():,.0f} held-out texts, the "
        f"first reading is right for {shown_percent(top_1)}, and one of five for {shown_percent(top_5)}."
    )
    if np.isfinite(new_top_1.value):
        finding += f" For texts that no other object bears, the first is right for {shown_percent(new_top_1)}."
    report.findings.append(finding + _by_object_type(measures["top_1"], corpus, job.seed))


def _by_object_type(top_1: Ratio, corpus: Corpus, seed: int) -> str:
    """Give the rate for the commonest kinds of object, since those that were made in copies raise the average."""
    if "object_type" not in corpus.metadata:
        return ""
    kinds = corpus.metadata["object_type"]
    counts = Counter(kinds[top_1.units > 0])
    common = [kind for kind, count in counts.most_common(_OBJECT_TYPES) if kind and count >= _FEW_TEXTS]
    rates = [f"{shown_percent(top_1.where(kinds == kind).percent(seed))} for {kind}" for kind in common]
    return f" By type of object, the rate over all texts is {', '.join(rates)}." if len(rates) > 1 else ""


def _summary(edition: Edition, lines: Corpus, raw: Corpus) -> str:
    summary = f"{len(lines):,} of the {len(raw):,} lines of {raw.name} are damaged or doubtful."
    likeliest = [
        account.readings[0].probability
        for account in compress(edition.accounts, damaged(lines))
        if account.readings and not account.has_doubt
    ]
    if likeliest:
        summary += f" Where signs are lost, the first reading has a median probability of {np.median(likeliest):.0%}."
    return summary


def _table(rows: list[dict[str, Any]], edition: Edition, sites: list[str]) -> Table:
    table = []
    for row, account, site in zip(rows, edition.accounts, sites, strict=True):
        chances = "; ".join(f"{gap['lost']:.3g}" for gap in row["gaps"] or () if gap["lost"] is not None)
        for rank, reading in enumerate(row["readings"] or [{"signs": [], "probability": 0.0}], 1):
            signs = Signs(" ".join(reading["signs"]))
            objects = " ".join(reading.get("objects") or ())
            of_reading = (rank, signs, reading["probability"], chances, objects, reading.get("overall"))
            table.append((row["id"], site, Signs(row["text"]), *of_reading, "; ".join(account.by_context)))
    columns = (
        "id",
        "site",
        "line",
        "rank",
        "reading",
        "probability",
        "chance of a loss",
        "objects",
        "overall",
        BY_CONTEXT,
    )
    caption = (
        "Every reading. Where it has an overall probability, the other assumes a loss at the broken edge. That of a "
        "line with a doubtful sign rests on the sign's prior, and only the context alone can confirm it."
    )
    return Table("readings", caption, columns, table, 10)
