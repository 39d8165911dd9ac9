"""The command `run`."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, TextIO

import typer

from indus_prob.cli.printing import tell
from indus_prob.notes import cautions, printable

if TYPE_CHECKING:
    from indus_prob.report.document import Report
    from indus_prob.runs.launch import Outcome
    from indus_prob.runs.sweep import Summary


def run(context: typer.Context) -> None:
    """Run an experiment, or with -m a sweep. The arguments are Hydra's overrides.

    \b
    indus-prob run
    indus-prob run corpus=file corpus.path=mine.txt output=mine
    indus-prob run -m experiment=perplexity model.order=1,2,3 smoothing=witten_bell,katz
    indus-prob run experiment=atlas --cfg job      (print the keys)

    \b
    experiment: paper, perplexity, order, compare_models, breaks, compare_scripts,
                unusual, segments, classes, grammar, intervals, check, atlas, restore, babylonian,
                sweep_smoothing, sweep_learnt, sweep_families, sweep_corpora, sweep_seeds
    corpus:     ebuds, m77, icit, cisi, brent, proto_elamite, babylonian, surrogate, file
    model:      ngram, bayesian, hmm, pcfg, lexicon, recurrent, mixture, copies
    launcher:   basic, joblib, submitit_local, slurm, slurm_gpu
    """
    from indus_prob.runs.launch import launch

    try:
        outcome = launch(context.args)
    except KeyboardInterrupt:
        tell("Interrupted. In a sweep, the finished jobs are kept, and the same command goes on from them.")
        raise
    if outcome.plan.jobs:
        finish_sweep(outcome, sys.stdout)
    elif outcome.report and outcome.folder:
        _print(outcome.report, outcome.folder, sys.stdout)


def finish_sweep(outcome: "Outcome", out: TextIO) -> "Summary":
    """Print a sweep's summary, and then name every job that failed."""
    from indus_prob.runs.sweep import summarise

    summary = summarise(outcome.plan, outcome.crash)
    if skipped := sum(job.status.state == "skipped" for job in summary.jobs):
        tell(f"Skipped {skipped:,} jobs that were finished and unchanged.")
    _print(summary.report, summary.jobs[0].folder.parent, out)
    if failed := [job for job in summary.jobs if job.status.state == "failed"]:
        tell(*(f"Error: the job {job.label} failed: {job.status.error} ({job.folder})" for job in failed))
        raise typer.Exit(2 if all(job.status.bad_input for job in failed) else 1)
    return summary


def _print(report: "Report", folder: Path, out: TextIO) -> None:
    tell(*cautions(report.notes))
    tell(*(f"Left out: {title}. {reason}" for title, reason in report.left_out))
    pages = [f"Report: {folder / name}" for name in ("report.html", *report.pages)]
    encoding = out.encoding or "utf-8"
    for line in (report.title, *(f"  {finding}" for finding in report.findings), *pages):
        print(printable(line).encode(encoding, "replace").decode(encoding), file=out)
