"""Credible intervals from the Bayesian chain, and its convergence."""

import warnings
from collections import defaultdict
from functools import partial
from itertools import product
from typing import Any

import numpy as np

from indus_prob.analysis.association import blocks as sign_blocks
from indus_prob.analysis.association import mutual_information_bits
from indus_prob.analysis.entropy import plug_in
from indus_prob.analysis.frequencies import ranked
from indus_prob.analysis.intervals import Estimate
from indus_prob.corpus.cleaning import repeated
from indus_prob.corpus.gaps import escape
from indus_prob.errors import IntervalWarning, check_fraction
from indus_prob.families.bayesian.information import bigram_information
from indus_prob.inference.devices import to_host
from indus_prob.models.fitting import fit
from indus_prob.notes import Caution, attributed
from indus_prob.progress import track
from indus_prob.report import plots
from indus_prob.report.document import Block, Figure, Report, Signs, Table, in_prose
from indus_prob.studies.context import Run

_QUANTITIES = {"entropy_bits": "entropy of signs", "mutual_information_bits": "mutual information of neighbours"}


def run(job: Run) -> Report:
    """Fit the posterior to the whole corpus, and report its intervals and its convergence."""
    job.require_family("bayesian")
    corpus = job.corpus
    check_fraction("intervals.level", job.config["intervals"]["level"])
    model: Any = job.trainer()(corpus)
    report = Report(f"Credible intervals for {corpus.name}", notes=list(model.notes))
    if repeated(corpus).any() and not corpus.synthetic:
        report.notes.append(
            Caution(
                f"{repeated(corpus).sum():,} texts repeat an earlier one. The posterior takes each for new evidence, "
                "so if they are copies its intervals are too narrow. corpus.clean=[repeated] keeps one of each."
            )
        )
    bigram: Any = model
    if model.options.order != 2:
        bigram = job.trainer(order=2)(corpus)
        source = "Of the order-2 model behind entropy and information"
        report.notes += [attributed(source, note) for note in bigram.notes]
    commonest = [escape(corpus.signs.signs[sign]) for sign in ranked(corpus.sign_counts())[:4]]

    with report.section("Entropy and mutual information") as blocks:
        blocks += _information(job, bigram, report)
    with report.section("Transitions") as blocks:
        blocks.append(_transitions(job, model, commonest))
    with report.section("Restorations") as blocks:
        blocks.append(_restorations(job, model, commonest))
    with report.section("Convergence") as blocks:
        blocks += _convergence(model, bigram, corpus.synthetic, report)
    return report


def _transitions(job: Run, model: Any, commonest: list[str]) -> Table:
    spec = job.config["intervals"]
    rows = []
    for context in map(str, spec["contexts"] or commonest):
        intervals = model.transition_intervals(context, spec["level"], seed=job.seed)
        likeliest = sorted(intervals.items(), key=lambda item: -item[1].mean)[:5]
        rows += [(Signs(context), Signs(sign), Estimate(*interval)) for sign, interval in likeliest]
    caption = "The likeliest next signs; # is the end."
    return Table("transitions", caption, ("after", "sign", "probability"), rows, synthetic=job.corpus.synthetic)


def _restorations(job: Run, model: Any, commonest: list[str]) -> Table:
    spec = job.config["intervals"]
    texts = list(map(str, spec["texts"])) or [f"{sign} ? {commonest[0]}" for sign in commonest[1:3]]
    restored = model.restore(texts)
    intervals_by_text = model.restoration_intervals(restored, spec["level"], seed=job.seed)
    rows = [
        (Signs(result.text), Signs(" ".join(reading.signs)), Estimate(*interval))
        for result, intervals in zip(restored, intervals_by_text, strict=True)
        for reading, interval in zip(result.readings, intervals, strict=True)
    ]
    return Table("restorations", "Readings.", ("text", "reading", "probability"), rows, synthetic=job.corpus.synthetic)


def _convergence(model: Any, bigram: Any, synthetic: bool, report: Report) -> list[Block]:
    by_order = {fitted.options.order: fitted.diagnostics() for fitted in (model, bigram)}
    diagnostics = [(order, row) for order, rows in by_order.items() for row in rows]
    report.metrics["r_hat"] = max(row.r_hat for _, row in diagnostics)
    report.metrics["effective_draws"] = min(row.effective_draws for _, row in diagnostics)
    rows = [
        (order, row.parameter, row.order, Estimate(row.mean, row.low, row.high), row.r_hat, row.effective_draws)
        for order, row in diagnostics
    ]
    columns = ("model of order", "parameter", "for order", "posterior", "R-hat", "effective draws")
    caption = "Each chain after its warm-up. They should overlap."
    return [
        Figure("traces", caption, partial(_draw_traces, model), (7, 3.4), synthetic),
        Table("convergence", "With 90% intervals. R-hat should be under 1.1.", columns, rows, synthetic=synthetic),
    ]


def _draw_traces(model: Any, canvas: plots.Canvas) -> None:
    traces = {"discount": to_host(model.discounts), "concentration": to_host(model.concentrations)}
    panels = canvas.panels(2, model.options.order, sharex=True)
    for axes, (name, level) in zip(panels, product(traces, range(model.options.order)), strict=True):
        axes.set_prop_cycle(color=plots.COLOURS)
        axes.plot(traces[name][:, :, level].T, linewidth=0.7)
        plots.label(axes, "" if name == "discount" else "draw", title=f"{name}, order {level + 1}")


def _estimates(model: Any, level: float, seed: int) -> list[Estimate]:
    """Return the posterior of each of `_QUANTITIES`."""
    with warnings.catch_warnings(action="ignore", category=IntervalWarning):  # the report measures what it warns of
        return [Estimate(*interval) for interval in model.information(level, seed=seed)]


def _information(job: Run, bigram: Any, report: Report) -> list[Block]:
    corpus = job.corpus
    level = job.config["intervals"]["level"]
    estimates = dict(zip(_QUANTITIES, _estimates(bigram, level, job.seed), strict=True))
    plug_ins = (plug_in(corpus.sign_counts()), mutual_information_bits(sign_blocks(corpus, 2)))
    for key, estimate in estimates.items():
        report.record(key, estimate)
    entropy, information = estimates.values()
    report.findings.append(
        f"Under the Pitman-Yor prior, with {level:.0%} credible intervals, the signs' entropy is {in_prose(entropy)} "
        f"bits, and neighbours share {in_prose(information)}."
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
    """Repeat the estimate on as many texts from chains whose true values are known, and which are not the prior's."""
    spec = job.config["intervals"]
    rows = []
    errors = defaultdict(list)
    short_run: dict[str, Any] = {
        name: min(job.config["model"][name], most) for name, most in (("warmup", 50), ("draws", 100))
    }
    for number, smoothing in enumerate(track(spec["planted"], "Planted chains")):
        source: Any = fit(job.corpus, smoothing=smoothing)
        rows_of_signs = source.transitions([escape(sign) for sign in source.signs.signs])
        truths = bigram_information(np.vstack([rows_of_signs, source.transitions([""], at_start=True)]).astype(float))
        learnt = job.trainer(order=2, **short_run)(source.sample(len(job.corpus), job.seed + number))
        for key, truth, estimate in zip(_QUANTITIES, truths, _estimates(learnt, spec["level"], job.seed), strict=True):
            error = estimate.value - truth
            holds_truth = estimate.low <= truth <= estimate.high
            errors[key].append((error, holds_truth))
            rows.append((smoothing, _QUANTITIES[key], truth, estimate, error, holds_truth))
    if not rows:
        report.notes.append(
            Caution("the bias of entropy and information was not measured: intervals.planted is empty.")
        )
        return []
    for key, name in _QUANTITIES.items():
        biases, held = np.array(errors[key]).T
        report.metrics[f"{key.removesuffix('_bits')}_bias_bits"] = float(biases.mean())
        finding = (
            f"on planted chains like this corpus, the {name} is off by {in_prose(biases.min(), '+.2f')} to "
            f"{in_prose(biases.max(), '+.2f')} bits, and {held.sum():.0f} of {len(held)} intervals hold the truth."
        )
        report.findings.append(finding.capitalize())
        if not held.any():
            report.notes.append(Caution(f"{finding} Do not publish it as a range for the true value."))
    caption = "Each source is a bigram chain of this corpus under another smoothing, and gives as many texts."
    return [Table("bias", caption, ("source", "quantity", "true", "estimated", "error", "held"), rows)]
