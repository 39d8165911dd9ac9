"""Credible intervals from the Bayesian chain, and its convergence."""

import warnings
from collections import defaultdict
from typing import Any

import numpy as np

from indus_prob.analysis.association import blocks as sign_blocks
from indus_prob.analysis.association import mutual_information_bits
from indus_prob.analysis.entropy import plug_in
from indus_prob.analysis.frequencies import ranked
from indus_prob.analysis.intervals import Estimate
from indus_prob.corpus.gaps import escape
from indus_prob.errors import IntervalWarning, check_fraction
from indus_prob.families.bayesian.information import bigram_information
from indus_prob.inference.devices import to_host
from indus_prob.models.fitting import fit
from indus_prob.notes import Caution, attributed
from indus_prob.progress import track
from indus_prob.report import plots
from indus_prob.report.document import Block, Figure, Report, Signs, Table, shown
from indus_prob.studies.context import Run

_QUANTITIES = {"entropy_bits": "entropy of signs", "mutual_information_bits": "mutual information of neighbours"}


def run(job: Run) -> Report:
    """The posterior on the whole corpus."""
    job.require_family("bayesian")
    spec, corpus, synthetic = job.config["intervals"], job.corpus, job.corpus.synthetic
    check_fraction("intervals.level", level := spec["level"])
    model: Any = job.trainer()(corpus)
    report = Report(f"Credible intervals for {corpus.name}", notes=list(model.notes))
    bigram: Any = model if model.options.order == 2 else job.trainer(order=2)(corpus)
    if bigram is not model:
        report.notes += [
            attributed("Of the order-2 model behind entropy and information", note) for note in bigram.notes
        ]
    with report.section("Entropy and mutual information") as blocks:
        blocks += _information(job, bigram, report)

    common = [escape(corpus.signs.signs[sign]) for sign in ranked(corpus.sign_counts())[:4]]
    with report.section("Transitions") as blocks:
        transitions = [
            (Signs(context), Signs(sign), Estimate(*interval))
            for context in map(str, spec["contexts"] or common)
            for sign, interval in sorted(
                model.transition_intervals(context, level, seed=job.seed).items(), key=lambda item: -item[1].mean
            )[:5]
        ]
        blocks.append(
            Table(
                "transitions",
                "The likeliest next signs; # is the end.",
                ("after", "sign", "probability"),
                transitions,
                synthetic=synthetic,
            )
        )
    with report.section("Restorations") as blocks:
        restored = model.restore(list(map(str, spec["texts"])) or [f"{sign} ? {common[0]}" for sign in common[1:3]])
        readings = [
            (Signs(result.text), Signs(" ".join(reading.signs)), Estimate(*interval))
            for result, intervals in zip(
                restored, model.restoration_intervals(restored, level, seed=job.seed), strict=True
            )
            for reading, interval in zip(result.readings, intervals, strict=True)
        ]
        blocks.append(
            Table("restorations", "Readings.", ("text", "reading", "probability"), readings, synthetic=synthetic)
        )
    fits = {fit.options.order: fit.diagnostics() for fit in (model, bigram)}
    diagnostics = [row for rows in fits.values() for row in rows]
    report.metrics |= {
        "r_hat": max(row.r_hat for row in diagnostics),
        "effective_draws": min(row.effective_draws for row in diagnostics),
    }

    def draw(canvas: plots.Canvas) -> None:
        traces = {"discount": to_host(model.discounts), "concentration": to_host(model.concentrations)}
        panels = iter(canvas.panels(2, model.options.order, sharex=True))
        for name, values in traces.items():
            for order, axes in zip(range(model.options.order), panels, strict=False):
                axes.set_prop_cycle(color=plots.COLOURS)
                axes.plot(values[:, :, order].T, linewidth=0.7)
                plots.label(axes, "" if name == "discount" else "draw", title=f"{name}, order {order + 1}")

    with report.section("Convergence") as blocks:
        table = [
            (order, row.parameter, row.order, Estimate(row.mean, row.low, row.high), row.r_hat, row.effective_draws)
            for order, rows in fits.items()
            for row in rows
        ]
        blocks += [
            Figure("traces", "Each chain after its warm-up. They should overlap.", draw, (7, 3.4), synthetic),
            Table(
                "convergence",
                "With 90% intervals. R-hat should be under 1.1.",
                ("model of order", "parameter", "for order", "posterior", "R-hat", "effective draws"),
                table,
                synthetic=synthetic,
            ),
        ]
    return report


def _estimates(model: Any, level: float, seed: int) -> list[Estimate]:
    with warnings.catch_warnings(action="ignore", category=IntervalWarning):  # the report measures what it warns of
        return [Estimate(*interval) for interval in model.information(level, seed=seed)]


def _information(job: Run, bigram: Any, report: Report) -> list[Block]:
    corpus, level = job.corpus, job.config["intervals"]["level"]
    estimates = dict(zip(_QUANTITIES, _estimates(bigram, level, job.seed), strict=True))
    plug_ins = (plug_in(corpus.sign_counts()), mutual_information_bits(sign_blocks(corpus, 2)))
    for key, estimate in estimates.items():
        report.record(key, estimate)
    entropy, information = estimates.values()
    report.findings.append(
        f"Under the Pitman-Yor prior, with {level:.0%} credible intervals, the signs' entropy is {shown(entropy)} "
        f"bits, and neighbours share {shown(information)}."
    )
    rows = list(zip(_QUANTITIES.values(), estimates.values(), plug_ins, strict=True))
    return [
        "These are of the bigram chain that might have given the corpus, unseen signs and pairs included. For the many "
        "pairs never seen they rest on the prior, so agreement with another estimate is no evidence that either is "
        "right.",
        Table("information", "In bits.", ("quantity", "posterior", "plug-in"), rows),
        *_measured_bias(job, report),
    ]


def _measured_bias(job: Run, report: Report) -> list[Block]:
    """The same estimate on as many texts from chains whose true values are known, and which are not the prior's."""
    spec, rows, errors = job.config["intervals"], [], defaultdict(list)
    short: dict[str, Any] = {
        name: min(job.config["model"][name], most) for name, most in (("warmup", 50), ("draws", 100))
    }
    for number, smoothing in enumerate(track(spec["planted"], "Planted chains")):
        source: Any = fit(job.corpus, smoothing=smoothing)
        rows_of_signs = source.transitions([escape(sign) for sign in source.signs.signs])
        truths = bigram_information(np.vstack([rows_of_signs, source.transitions([""], at_start=True)]).astype(float))
        learnt = job.trainer(order=2, **short)(source.sample(len(job.corpus), job.seed + number))
        for key, truth, estimate in zip(_QUANTITIES, truths, _estimates(learnt, spec["level"], job.seed), strict=True):
            errors[key].append((estimate.value - truth, estimate.low <= truth <= estimate.high))
            rows.append((smoothing, _QUANTITIES[key], truth, estimate, *errors[key][-1]))
    if not rows:
        report.notes.append(
            Caution("the bias of entropy and information was not measured: intervals.planted is empty.")
        )
        return []
    for key, name in _QUANTITIES.items():
        biases, held = np.array(errors[key]).T
        report.metrics[f"{key.removesuffix('_bits')}_bias_bits"] = float(biases.mean())
        finding = (
            f"on planted chains like this corpus, the {name} is off by {biases.min():+.2f} to {biases.max():+.2f} "
            f"bits, and {held.sum():.0f} of {len(held)} intervals hold the truth."
        )
        report.findings.append(finding.capitalize())
        if not held.any():
            report.notes.append(Caution(f"{finding} Do not publish it as a range for the true value."))
    caption = "Each source is a bigram chain of this corpus under another smoothing, and gives as many texts."
    return [Table("bias", caption, ("source", "quantity", "true", "estimated", "error", "held"), rows)]
