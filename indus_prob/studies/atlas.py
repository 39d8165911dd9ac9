"""One searchable page of every damaged line of a corpus."""

import numpy as np

from indus_prob.analysis.evidence import Evidence
from indus_prob.corpus.cleaning import clean, damaged, doubtful, flagged
from indus_prob.corpus.signs import OPEN
from indus_prob.errors import InputError, check_whole
from indus_prob.models.results import Reading, Restoration
from indus_prob.notes import Caution
from indus_prob.progress import track
from indus_prob.report.atlas import Entry, render_atlas
from indus_prob.report.document import Report, Signs, Table
from indus_prob.restoration.restorer import UNPLACED
from indus_prob.studies.context import Run

_LINES_AT_ONCE = 256


def run(job: Run) -> Report:
    """The model learns from the corpus as the config cleans it. The lines and the parallels are from all of it."""
    spec, max_gap = job.config["atlas"], job.read_options["max_gap"]
    check_whole("atlas.top", spec["top"], 1, 100)
    lines = clean(job.raw, job.filters).corpus
    lines = lines.select(damaged(lines) | doubtful(lines))
    if not len(lines):
        raise InputError(f"{job.raw.name} has no damaged line. Use corpus=m77 or icit, or a file with gaps in it.")
    model, evidence = job.trainer()(job.corpus), Evidence(job.raw)
    sites, entries = lines.metadata.get("site", np.full(len(lines), "")), []
    remarks = {
        UNPLACED: flagged(lines, "unplaced_doubt"),
        "this is one of several lines, restored as if it were a whole text": flagged(lines, "multi_line"),
    }
    for first in track(range(0, len(lines), _LINES_AT_ONCE), "Restoring"):
        part = model.restore(
            lines[first : first + _LINES_AT_ONCE], spec["top"], max_gap=max_gap, doubt_weight=spec["doubt_weight"]
        )
        for line, result in enumerate(part, first):
            own = [remark for remark, marked in remarks.items() if marked[line]]
            entries.append(_entry(result, str(sites[line]), own, evidence))
    likeliest = [
        entry.restoration.readings[0].probability
        for entry, lost in zip(entries, damaged(lines), strict=True)
        if lost and entry.restoration.gaps and entry.restoration.readings
    ]
    summary = f"{len(lines):,} of the {len(job.raw):,} lines of {job.raw.name} are damaged or doubtful."
    if likeliest:
        summary += f" Where signs are lost, the first reading has a median probability of {np.median(likeliest):.0%}."
    introduction = [
        f"{summary} Readings are ranked by a {job.describe_model()}, trained on {len(job.corpus):,} texts. They are "
        "suggestions from the order of signs alone, to be checked against the object, and they say nothing of "
        "meaning.",
        f"Numbers are in reading order, with restored signs marked. ? is one lost sign, ... is 1 to {max_gap}, "
        f"?{{0,3}} is 0 to 3, and * marks a doubtful sign, which is given the weight {spec['doubt_weight']}. "
        f"{job.glyphs.note}",
    ]
    report = Report(
        f"Atlas of {job.raw.name}", metrics={"lines": len(lines)}, findings=[summary], notes=list(model.notes)
    )
    if "site" not in lines.metadata:
        report.notes.append(Caution(f"{job.raw.name} has no column `site`, so the atlas cannot be searched by site."))
    report.pages["atlas.html"] = render_atlas(report.title, introduction, entries, job.glyphs, lines.signs.name != OPEN)
    rows = [
        (
            entry.restoration.id,
            entry.site,
            Signs(entry.restoration.text),
            rank,
            Signs(" ".join(reading.signs)),
            reading.probability,
        )
        for entry in entries
        for rank, reading in enumerate(entry.restoration.readings or [Reading([], 0.0, [])], 1)
    ]
    with report.section("Readings") as blocks:
        blocks += [
            Table("readings", "Every reading.", ("id", "site", "line", "rank", "reading", "probability"), rows, 10),
            *job.removals(),
        ]
    return report


def _entry(result: Restoration, site: str, remarks: list[str], evidence: Evidence) -> Entry:
    parallels, pairs = [], []
    if result.approximate:
        remarks = [*remarks, result.approximate]
    if result.readings:
        parallels, pairs = evidence.parallels(result.readings[0].signs), evidence.pairs(result.readings[0])
    else:
        remarks = [*remarks, "the model gives this line no probability"]
    return Entry(result, site, parallels, pairs, [f"{remark[0].upper()}{remark[1:]}." for remark in remarks])
