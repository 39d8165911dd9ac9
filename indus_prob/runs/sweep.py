"""The answer of a sweep: one table, one plot and one report over its jobs."""

import json
import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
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
from indus_prob.runs.pairs import Pair, pair_with_best
from indus_prob.runs.planning import Plan
from indus_prob.version import VERSION

_OPTIONAL_FILES = {"figures/summary.png", "figures/summary.pdf", "tables/results.tex", "tables/differences.tex"}
_OPTIONAL_FILES |= {f"tables/{name}.csv" for name in ("results", "differences", "headline", "failed")}
_PAIRED = (
    "less that of the best job with the same texts and folds, with a paired 95% interval over distinct texts. Judge a "
    "difference by these, and not by whether two jobs' own intervals overlap. The best was picked on the same texts, "
    "which favours it a little among many close jobs."
)
_SILENT = Status("failed", "The job did not finish: its process was killed or never started. Run the sweep again.")


class Job(NamedTuple):
    """One job of a sweep, as its folder tells it."""

    folder: Path
    settings: dict[str, Any]
    status: Status
    metrics: dict[str, Any]
    provenance: dict[str, Any]
    pair: Pair | None = None
    """How its headline metric compares with the best job's."""

    @property
    def failed(self) -> bool:
        return self.status.state == "failed"

    @property
    def label(self) -> str:
        """The swept settings as `key=value`, or the folder's name if nothing is swept."""
        return ", ".join(f"{key}={value}" for key, value in self.settings.items()) or self.folder.name

    @property
    def description(self) -> str:
        """The swept settings in plain words."""
        return ", ".join(f"{plain(key)} {plain(str(value))}" for key, value in self.settings.items())

    @property
    def notes(self) -> list[str]:
        """The notes of the job's report."""
        return read_notes(self.provenance.get("notes", ()))

    @property
    def difference(self) -> Estimate | str | None:
        """The table's cell for its difference from the best job."""
        if self.pair is None:
            return None
        return "best" if self.pair.best == self.folder else self.pair.difference

    def estimate(self, key: str) -> Estimate:
        """Return a metric with its interval. What the job does not have is NaN."""
        values = (self.metrics.get(name) for name in (key, f"{key}_low", f"{key}_high"))
        return Estimate(*(math.nan if value is None else float(value) for value in values))


class Summary(NamedTuple):
    """What `summarise` wrote, and the jobs."""

    report: Report
    jobs: list[Job]


def summarise(plan: Plan, crash: str | None = None) -> Summary:
    """Write summary.csv, and a report with a plot, into the sweep's folder."""
    jobs = _read_jobs(plan)
    failed = [job for job in jobs if job.failed]
    title = f"Sweep: {plan.study}{SYNTHETIC if _any_synthetic(jobs) else ''}"
    report = Report(title, metrics={"jobs": len(jobs), "failed": len(failed)})
    report.notes = list(dict.fromkeys(_cautions(plan, jobs, crash)))
    with atomic_write(plan.folder / "summary.csv") as handle:
        handle.write(table_csv(_summary_table(jobs, plan.headline)))

    if plan.study == "restore" and not failed and list(jobs[0].settings) in ([], ["restore.shard"]):
        merge_shards([job.folder for job in jobs], plan.folder / RESTORED)
        report.findings.append(f"The shards are merged in {RESTORED}.")
    if failed:
        report.sections.append(Section("Failed jobs", [_failure_table(failed)]))
    _add_headline(plan, jobs, report)
    report.findings.append(
        f"{len(jobs) - len(failed):,} of {len(jobs):,} jobs finished. summary.csv has all their metrics."
    )
    files = write_report(report, plan.folder, Glyphs(), _footer(plan, jobs))
    for name in _OPTIONAL_FILES.difference(files):  # an earlier summary's must not pass for this one's
        (plan.folder / name).unlink(missing_ok=True)
    return Summary(report, jobs)


def _any_synthetic(jobs: list[Job]) -> bool:
    return any(job.metrics.get("synthetic") for job in jobs)


def _summary_table(jobs: list[Job], headline: str | None) -> Table:
    metrics = list(dict.fromkeys(key for job in jobs for key in job.metrics))
    has_pairs = any(job.pair for job in jobs)
    paired_columns = [f"{headline}_difference{end}" for end in ("", "_low", "_high")] + ["best"] if has_pairs else []
    rows = []
    for job in jobs:
        state = "failed" if job.failed else "done"
        warnings = " ".join(caution.text for caution in cautions(job.notes))
        values = map(job.metrics.get, metrics)
        paired = [*job.pair.difference, job.pair.best.name] if job.pair else [None] * len(paired_columns)
        rows.append([*job.settings.values(), state, *values, *paired, job.status.error, job.folder.name, warnings])
    columns = [*jobs[0].settings, "status", *metrics, *paired_columns, "error", "folder", "warnings"]
    return Table("summary", "", columns, rows)


def _failure_table(failed: list[Job]) -> Table:
    rows = [
        (job.label, job.status.error, "" if job.status == _SILENT else f"{job.folder.name}/{ERROR}") for job in failed
    ]
    return Table("failed", "Each is run again when the sweep is.", ("job", "error", "traceback"), rows, len(rows))


def _add_headline(plan: Plan, jobs: list[Job], report: Report) -> None:
    """Add the section that compares the jobs by the plan's headline metric, or say why there is none."""
    scored = [job for job in jobs if not isinstance(job.metrics.get(plan.headline or "", ""), str)]
    if plan.headline and scored:
        _add_findings(scored, plan.headline, report)
        report.sections.append(Section(plan.headline.replace("_", " ").capitalize(), _results(scored, plan.headline)))
    elif plan.study != "restore" and any(job.metrics for job in jobs):
        lack = f"No job has a number for {plan.headline}" if plan.headline else "This experiment has no headline"
        report.findings.append(
            f"{lack}, so there is no plot. Run the sweep again with headline=KEY, for a column of summary.csv; the "
            "finished jobs are kept."
        )


def _footer(plan: Plan, jobs: list[Job]) -> dict[str, str]:
    """Return what the jobs share: the settings that are not swept, the corpora's fingerprints and the version."""
    first_overrides = next(iter(plan.jobs.values()))
    fixed = [override for override in first_overrides if _setting(override)[0] not in jobs[0].settings]
    fingerprints = {name: value for job in jobs for name, value in job.provenance.get("fingerprints", {}).items()}
    return {"settings": " ".join(fixed), **fingerprints, "indus-prob": VERSION}


def _cautions(plan: Plan, jobs: list[Job], crash: str | None) -> Iterator[Caution]:
    """Yield the jobs' warnings, each with its job's label unless all have it, and then those of the sweep itself."""
    job_counts = Counter(caution for job in jobs for caution in set(cautions(job.notes)))
    for job in jobs:
        for caution in cautions(job.notes):
            yield caution if job_counts[caution] == len(jobs) else Caution(f"{job.label}: {caution.text}")
    other_jobs = {path.parent.name for path in plan.folder.glob(f"*/{PROVENANCE}")} - set(plan.jobs)
    if other_jobs:
        yield Caution(
            f"the folder holds finished jobs that are not in this sweep or its summary: {len(other_jobs):,}. "
            "To include them, give their values too; they will not run again."
        )
    families = {dict(map(_setting, overrides)).get("model", "ngram") for overrides in plan.jobs.values()}
    if {"smoothing", "smoothing.name"} & set(jobs[0].settings) and families - {"ngram", "trigram"}:
        yield Caution("smoothing is swept, but of the built-in families only ngram uses it.")
    if crash:
        yield Caution(f"the launcher stopped with {crash[:500]}")


def _setting(override: str) -> tuple[str, Any]:
    """Split an override into its key and its value, which is a number or else a string."""
    key, _, value = override.lstrip("+").partition("=")
    try:
        parsed = json.loads(value)
    except ValueError:
        return key, value.strip("'\"")
    return key, parsed if type(parsed) in (int, float) else value


def _read_jobs(plan: Plan) -> list[Job]:
    settings = {name: dict(map(_setting, overrides)) for name, overrides in plan.jobs.items()}
    swept = [key for key in next(iter(settings.values())) if len({job[key] for job in settings.values()}) > 1]
    jobs = [_read_job(plan.folder / name, {key: job[key] for key in swept}) for name, job in settings.items()]
    pairs = pair_with_best((job.folder for job in jobs if not job.failed), plan.headline) if plan.headline else {}
    return [job._replace(pair=pairs.get(job.folder)) for job in jobs]


def _read_job(folder: Path, settings: dict[str, Any]) -> Job:
    stored_status = read_json(folder / STATUS)
    status = Status(**stored_status) if stored_status else _SILENT
    if status.state == "failed":
        return Job(folder, settings, status, {}, {})
    metrics = {
        key: float(value) if value in ("Infinity", "-Infinity") else value
        for key, value in read_json(folder / "metrics.json").items()
    }
    return Job(folder, settings, status, metrics, read_json(folder / PROVENANCE))


def _add_findings(jobs: list[Job], metric: str, report: Report) -> None:
    """Name the lowest and the highest job, and warn of jobs that cannot be compared."""
    ranked = [job for job in jobs if not math.isnan(job.estimate(metric).value)]
    ranked.sort(key=lambda job: job.estimate(metric).value)
    if len(ranked) > 1:
        name = metric.replace("_", " ")
        for word, job in (("Lowest", ranked[0]), ("Highest", ranked[-1])):
            report.findings.append(f"{word} {name}: {shown(job.estimate(metric))}, with {job.description}.")
        report.findings += _paired_findings(ranked)
    if len({tuple(job.provenance.get("fingerprints", {})) for job in jobs}) > 1:
        report.notes.append(Caution("the jobs used different corpora, whose figures are not on one scale."))
    if len({job.metrics.get("skips_unseen_signs") for job in jobs}) > 1:
        report.notes.append(Caution("some jobs skip unseen signs, which flatters them beside the others."))


def _paired_findings(jobs: list[Job]) -> Iterator[str]:
    """Say which jobs are not clearly behind the best, and which could not be compared."""
    best_jobs = [job for job in jobs if job.difference == "best"]
    behind = [(job, job.pair) for job in jobs if job.pair and job.difference != "best"]
    close = [job for job, pair in behind if not pair.is_clear]
    if len(best_jobs) == 1:
        nearest, pair = min(behind, key=lambda entry: abs(entry[1].difference.value))
        yield (
            f"Compared text by text, the best job is that with {best_jobs[0].description}. The runner-up, with "
            f"{nearest.description}, differs by {shown(pair.difference)}. The interval is paired, at 95%."
        )
    elif best_jobs:
        yield f"The jobs have {len(best_jobs)} different tests, so each is compared with the best on its own."
    if behind:
        yield f"By their paired intervals, {len(behind) - len(close)} of {len(behind)} other jobs are clearly behind."
    unpaired = sum(job.pair is None for job in jobs)
    if unpaired:
        yield (
            f"{unpaired} of {len(jobs)} jobs have no paired difference, which takes a held-out metric that is kept "
            "text by text, and another job with the same texts and folds."
        )


def _x_setting(jobs: list[Job]) -> str:
    """Choose the swept setting for the x axis: a numeric one if there is one, and the seed only as a last resort."""
    keys = list(jobs[0].settings)
    unseeded = [key for key in keys if key != "seed"]
    numeric = [key for key in unseeded if all(isinstance(job.settings[key], int | float) for job in jobs)]
    return (numeric or unseeded or keys or [""])[0]


def _results(jobs: list[Job], metric: str) -> list[Block]:
    """Tabulate and plot a metric against one setting, with a series for each combination of the others."""
    name = metric.replace("_", " ")
    keys = list(jobs[0].settings)
    across = _x_setting(jobs)
    series = _series(jobs, name, lambda job: job.estimate(metric))

    def draw(canvas: plots.Canvas) -> None:
        (axes,) = canvas.panels()
        plots.curves(axes, series)
        plots.label(axes, across, name)
        if len(series) > 1 or any(math.isinf(job.estimate(metric).value) for job in jobs):
            canvas.legend()

    synthetic = _any_synthetic(jobs)
    caption = f"Each job's {name}, with its interval where it has one. An infinite value is drawn as ∞ at the top."
    tables = [_crossed("results", f"{name.capitalize()}, with its interval where it has one.", jobs, name, series)]
    if any(job.pair for job in jobs):
        differences = _series(jobs, name, lambda job: job.difference)
        heading = "difference from the best"
        tables.append(_crossed("differences", f"{name.capitalize()} {_PAIRED}", jobs, heading, differences))
    rows = [[*job.settings.values(), job.estimate(metric)] for job in jobs]
    return [
        *tables,
        Figure("summary", caption, draw, (7, 4), synthetic),
        Table("headline", "A row for each job.", [*keys, name], rows, 5, synthetic),
    ]


def _series(jobs: list[Job], name: str, cell: Callable[[Job], Any]) -> dict[str, dict[Any, Any]]:
    """Sort a cell for each job by the other settings, and then by the one that goes across."""
    across = _x_setting(jobs)
    series: dict[str, dict[Any, Any]] = defaultdict(dict)
    for job in jobs:
        legend = ", ".join(_value_label(key, value) for key, value in job.settings.items() if key != across)
        series[legend or name][job.settings.get(across, "")] = cell(job)
    return series


def _value_label(key: str, value: Any) -> str:
    """Label a setting's value. A name speaks for itself, and a number needs its key."""
    return value if isinstance(value, str) else f"{plain(key)} {value}"


def _crossed(name: str, caption: str, jobs: list[Job], heading: str, series: dict[str, dict[Any, Any]]) -> Table:
    """Make a table for a paper, with one setting across and the others down."""
    across = _x_setting(jobs)
    others = [key for key in jobs[0].settings if key != across]
    values = list(dict.fromkeys(value for points in series.values() for value in points))
    values = sorted(values) if all(isinstance(value, int | float) for value in values) else values
    if others:
        columns = [", ".join(map(plain, others)), *(_value_label(across, value) for value in values)]
        rows = [[label, *map(points.get, values)] for label, points in series.items()]
    else:
        columns = [plain(across), heading]
        rows = [[str(value), points[value]] for points in series.values() for value in values]
    return Table(name, caption, columns, rows, 200, _any_synthetic(jobs), latex=True)
