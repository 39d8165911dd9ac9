"""The answer of a sweep: one table, one plot and one report over its jobs."""

import json
import math
from collections import Counter, defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from indus_prob.analysis.intervals import Estimate
from indus_prob.corpus.glyphs import Glyphs
from indus_prob.files import atomic_write
from indus_prob.notes import Caution, cautions, read_notes
from indus_prob.report import plots
from indus_prob.report.document import Block, Figure, Report, Section, Table, shown
from indus_prob.report.folder import table_csv, write_report
from indus_prob.report.labels import plain
from indus_prob.restoration.shards import RESTORED, merge_shards
from indus_prob.runs.job import SYNTHETIC, Status, read_json
from indus_prob.runs.naming import ERROR, PROVENANCE, STATUS
from indus_prob.runs.planning import Plan
from indus_prob.version import VERSION

_OPTIONAL_FILES = {"figures/summary.png", "figures/summary.pdf", "tables/results.tex"}
_OPTIONAL_FILES |= {f"tables/{name}.csv" for name in ("results", "headline", "failed")}
_SILENT = Status("failed", "The job did not finish: its process was killed or never started. Run the sweep again.")


class Job(NamedTuple):
    """One job, as its folder tells it."""

    folder: Path
    settings: dict[str, Any]
    status: Status
    metrics: dict[str, Any]
    record: dict[str, Any]

    @property
    def label(self) -> str:
        """The swept settings."""
        return _label(self.settings) or self.folder.name

    @property
    def description(self) -> str:
        """The same in plain words."""
        return ", ".join(f"{plain(key)} {plain(str(value))}" for key, value in self.settings.items())

    @property
    def notes(self) -> list[str]:
        """Those of its report."""
        return read_notes(self.record.get("notes", ()))

    def estimate(self, key: str) -> Estimate:
        """A metric, with its interval if it has one."""
        values = (self.metrics.get(name) for name in (key, f"{key}_low", f"{key}_high"))
        return Estimate(*(math.nan if value is None else float(value) for value in values))


class Summary(NamedTuple):
    """What `summarise` wrote, and the jobs."""

    report: Report
    jobs: list[Job]


def summarise(plan: Plan, crash: str | None = None) -> Summary:
    """Write summary.csv, and a report with a plot, into the sweep's folder."""
    folder = plan.folder
    jobs = _read_jobs(folder, plan.jobs)
    failed = [job for job in jobs if job.status.state == "failed"]
    title = f"Sweep: {plan.study}"
    if any(job.metrics.get("synthetic") for job in jobs):
        title += SYNTHETIC
    report = Report(title, metrics={"jobs": len(jobs), "failed": len(failed)})
    report.notes = list(dict.fromkeys(_cautions(plan, jobs, crash)))
    keys, metrics = list(jobs[0].settings), list(dict.fromkeys(key for job in jobs for key in job.metrics))
    states = ["failed" if job in failed else "done" for job in jobs]
    rows = [
        [*job.settings.values(), state, *map(job.metrics.get, metrics), job.status.error, job.folder.name, _warned(job)]
        for job, state in zip(jobs, states, strict=True)
    ]
    with atomic_write(folder / "summary.csv") as handle:
        handle.write(table_csv(Table("summary", "", [*keys, "status", *metrics, "error", "folder", "warnings"], rows)))

    if plan.study == "restore" and not failed and keys in ([], ["restore.shard"]):
        merge_shards([job.folder for job in jobs], folder / RESTORED)
        report.findings.append(f"The shards are merged in {RESTORED}.")
    scored = [job for job in jobs if not isinstance(job.metrics.get(plan.headline or "", ""), str)]
    if plan.headline and scored:
        report.sections.append(
            Section(plan.headline.replace("_", " ").capitalize(), _results(scored, plan.headline, report))
        )
    elif plan.study != "restore" and metrics:
        lack = f"No job has a number for {plan.headline}" if plan.headline else "This experiment has no headline"
        report.findings.append(
            f"{lack}, so there is no plot. Run the sweep again with headline=KEY, for a column of summary.csv; the "
            "finished jobs are kept."
        )
    report.findings.append(
        f"{len(jobs) - len(failed):,} of {len(jobs):,} jobs finished. summary.csv has all their metrics."
    )
    if failed:
        failures = [
            (job.label, job.status.error, "" if job.status == _SILENT else f"{job.folder.name}/{ERROR}")
            for job in failed
        ]
        table = Table(
            "failed", "Each is run again when the sweep is.", ("job", "error", "traceback"), failures, len(failed)
        )
        report.sections.insert(0, Section("Failed jobs", [table]))
    fingerprints = {name: value for job in jobs for name, value in job.record.get("fingerprints", {}).items()}
    fixed = " ".join(a for a in next(iter(plan.jobs.values())) if _split(a)[0] not in keys)
    files = write_report(report, folder, Glyphs(), {"settings": fixed, **fingerprints, "indus-prob": VERSION})
    for name in _OPTIONAL_FILES.difference(files):  # an earlier summary's must not pass for this one's
        (folder / name).unlink(missing_ok=True)
    return Summary(report, jobs)


def _warned(job: Job) -> str:
    return " ".join(caution.text for caution in cautions(job.notes))


def _cautions(plan: Plan, jobs: list[Job], crash: str | None) -> Iterator[Caution]:
    """Those of the jobs, and then those of the sweep itself."""
    given = Counter(caution for job in jobs for caution in set(cautions(job.notes)))
    for job in jobs:
        yield from (
            own if given[own] == len(jobs) else Caution(f"{job.label}: {own.text}") for own in cautions(job.notes)
        )
    if others := {path.parent.name for path in plan.folder.glob(f"*/{PROVENANCE}")} - set(plan.jobs):
        yield (
            Caution(
                f"the folder holds finished jobs that are not in this sweep or its summary: "
                f"{len(others):,}. To include them, give their values too; they will not run again."
            )
        )
    families = {dict(map(_split, overrides)).get("model", "ngram") for overrides in plan.jobs.values()}
    if {"smoothing", "smoothing.name"} & set(jobs[0].settings) and families - {"ngram", "trigram"}:
        yield Caution("smoothing is swept, but of the built-in families only ngram uses it.")
    if crash:
        yield Caution(f"the launcher stopped with {crash[:500]}")


def _split(argument: str) -> tuple[str, Any]:
    key, _, value = argument.lstrip("+").partition("=")
    try:
        return key, number if type(number := json.loads(value)) in (int, float) else value
    except ValueError:
        return key, value.strip("'\"")


def _label(settings: dict[str, Any]) -> str:
    return ", ".join(f"{key}={value}" for key, value in settings.items())


def _read_jobs(folder: Path, plan: dict[str, list[str]]) -> list[Job]:
    settings = {name: dict(map(_split, overrides)) for name, overrides in plan.items()}
    swept = [key for key in next(iter(settings.values())) if len({own[key] for own in settings.values()}) > 1]
    jobs = []
    for name, own in settings.items():
        status = Status(**told) if (told := read_json(folder / name / STATUS)) else _SILENT
        metrics, record = (
            {} if status.state == "failed" else read_json(folder / name / f) for f in ("metrics.json", PROVENANCE)
        )
        metrics = {key: float(value) if value in ("Infinity", "-Infinity") else value for key, value in metrics.items()}
        jobs.append(Job(folder / name, {key: own[key] for key in swept}, status, metrics, record))
    return jobs


def _results(jobs: list[Job], metric: str, report: Report) -> list[Block]:
    keys, name = list(jobs[0].settings), metric.replace("_", " ")
    numeric = [key for key in keys if all(isinstance(job.settings[key], int | float) for job in jobs)]
    across = next(iter([key for key in numeric if key != "seed"] + [key for key in keys if key != "seed"] + keys), "")
    series: dict[str, dict[Any, Estimate]] = defaultdict(dict)
    for job in jobs:
        rest = {key: value for key, value in job.settings.items() if key != across}
        legend = ", ".join(value if isinstance(value, str) else f"{plain(key)} {value}" for key, value in rest.items())
        series[legend or name][job.settings.get(across, "")] = job.estimate(metric)
    ranked = sorted(
        (job for job in jobs if not math.isnan(job.estimate(metric).value)), key=lambda job: job.estimate(metric).value
    )
    if len(ranked) > 1:
        for word, job in (("Lowest", ranked[0]), ("Highest", ranked[-1])):
            report.findings.append(f"{word} {name}: {shown(job.estimate(metric))}, with {job.description}.")
        close = sum(job.estimate(metric).value <= ranked[0].estimate(metric).high for job in ranked[1:])
        if close:
            report.findings.append(f"The lowest is not clearly apart: its interval holds {close} of the other jobs.")
    if len({tuple(job.record.get("fingerprints", {})) for job in jobs}) > 1:
        report.notes.append(Caution("the jobs used different corpora, whose figures are not on one scale."))
    if len({job.metrics.get("skips_unseen_signs") for job in jobs}) > 1:
        report.notes.append(Caution("some jobs skip unseen signs, which flatters them beside the others."))

    def draw(canvas: plots.Canvas) -> None:
        (axes,) = canvas.panels()
        plots.curves(axes, series)
        plots.label(axes, across, name)
        if len(series) > 1 or any(math.isinf(job.estimate(metric).value) for job in jobs):
            canvas.legend()

    synthetic = any(job.metrics.get("synthetic") for job in jobs)
    caption = f"Each job's {name}, with its interval where it has one. An infinite value is drawn as ∞ at the top."
    rows = [[*job.settings.values(), job.estimate(metric)] for job in jobs]
    return [
        _crossed(series, across, name, [key for key in keys if key != across], synthetic),
        Figure("summary", caption, draw, (7, 4), synthetic),
        Table("headline", "A row for each job.", [*keys, name], rows, 5, synthetic),
    ]


def _crossed(
    series: dict[str, dict[Any, Estimate]], across: str, name: str, others: list[str], synthetic: bool
) -> Table:
    """A paper's table: one setting across, and the others down."""
    places = list(dict.fromkeys(place for points in series.values() for place in points))
    places = sorted(places) if all(isinstance(place, int | float) for place in places) else places
    caption = f"{name.capitalize()}, with its interval where it has one."
    if not others:
        rows = [[str(place), points[place]] for points in series.values() for place in places]
        return Table("results", caption, [plain(across), name], rows, 200, synthetic, latex=True)
    columns = [
        ", ".join(map(plain, others)),
        *(own if isinstance(own, str) else f"{plain(across)} {own}" for own in places),
    ]
    grid = [(label, *(points.get(place) for place in places)) for label, points in series.items()]
    return Table("results", caption, columns, grid, 200, synthetic, latex=True)
