"""One searchable page of every damaged line of a corpus."""

from typing import Any

import numpy as np

from indus_prob.analysis.breaks import random_breaks, restore_breaks
from indus_prob.analysis.evaluation import Trainer
from indus_prob.analysis.evidence import Evidence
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
from indus_prob.report.readings import Entry, render_readings
from indus_prob.restoration.request import Request
from indus_prob.restoration.restorer import Restorer
from indus_prob.studies.context import Run

_LINES_AT_ONCE = 256
_FEW_TEXTS = 100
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
        evidence=job.raw.name,
        if_lost=True,
        as_written=True,
    )
    entries = _entries(lines, Restorer(request, model, Evidence(job.raw)))
    report.metrics["lines"] = len(lines)
    report.notes += model.notes
    _add_hit_rate(job, train, model, report)
    report.findings.append(_summary(entries, lines, job.raw))
    ranking = (
        f"Readings are ranked by a {job.describe_model()}{', with whole texts remembered' if remembers else ''}, "
        f"trained on {len(job.corpus):,} lines. The chance of a loss at a broken edge takes every length to be as "
        "likely as the model makes it, and knows nothing of the object's size."
    )
    opening = [*cautions([*job.notes, *report.notes]), *report.findings, ranking]
    report.pages["atlas.html"] = render_readings(report.title, opening, entries, request, model.signs, job.glyphs)
    if "site" not in lines.metadata:
        report.notes.append(Caution(f"{job.raw.name} has no column `site`, so the atlas cannot be searched by site."))
    with report.section("Readings") as blocks:
        blocks += [_table(entries), *job.removals()]
    return report


def _entries(lines: Corpus, restorer: Restorer) -> list[Entry]:
    rows: list[dict[str, Any]] = []
    for first in track(range(0, len(lines), _LINES_AT_ONCE), "Restoring"):
        part = lines[first : first + _LINES_AT_ONCE]
        for results in restorer.rows(Batch(part, list(part), {}, Style(separator="space"))):
            rows += results.to_pylist()
    sites = lines.metadata.get("site", np.full(len(lines), ""))
    return [
        Entry(row, str(site), remark=_FRAGMENT if is_fragment else "")
        for row, site, is_fragment in zip(rows, sites, fragments(lines), strict=True)
    ]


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
        f"With one to three signs cut from an edge of {measures['top_1'].units.sum():,.0f} held-out texts, the first "
        f"reading is right for {shown_percent(top_1)}, and one of five for {shown_percent(top_5)}."
    )
    if np.isfinite(new_top_1.value):
        finding += f" For texts that no other object bears, the first is right for {shown_percent(new_top_1)}."
    report.findings.append(finding)


def _summary(entries: list[Entry], lines: Corpus, raw: Corpus) -> str:
    rows = [entry.row for entry, lost in zip(entries, damaged(lines), strict=True) if lost]
    summary = f"{len(lines):,} of the {len(raw):,} lines of {raw.name} are damaged or doubtful."
    likeliest = [row["readings"][0]["probability"] for row in rows if row["gaps"] and row["readings"]]
    if likeliest:
        summary += f" Where signs are lost, the first reading has a median probability of {np.median(likeliest):.0%}."
    return summary


def _table(entries: list[Entry]) -> Table:
    rows = []
    for row, site, _, _ in entries:
        chances = "; ".join(f"{gap['lost']:.3g}" for gap in row["gaps"] or () if gap["lost"] is not None)
        for rank, reading in enumerate(row["readings"] or [{"signs": [], "probability": 0.0}], 1):
            signs = Signs(" ".join(reading["signs"]))
            objects = " ".join(reading.get("objects") or ())
            rows.append((row["id"], site, Signs(row["text"]), rank, signs, reading["probability"], chances, objects))
    columns = ("id", "site", "line", "rank", "reading", "probability", "chance of a loss", "objects")
    return Table("readings", "Every reading. Where an edge may be unbroken, they assume a loss.", columns, rows, 10)
