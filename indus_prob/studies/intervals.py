"""Credible intervals from the Bayesian chain, and its convergence."""

from typing import Any

from indus_prob.analysis.association import blocks as sign_blocks
from indus_prob.analysis.association import mutual_information_bits
from indus_prob.analysis.entropy import plug_in
from indus_prob.analysis.frequencies import ranked
from indus_prob.analysis.intervals import Estimate
from indus_prob.corpus.notation import escape
from indus_prob.errors import check_fraction
from indus_prob.inference.devices import to_host
from indus_prob.notes import attributed
from indus_prob.report import plots
from indus_prob.report.document import Figure, Report, Signs, Table, shown
from indus_prob.studies.context import Run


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
    entropy, information = (Estimate(*interval) for interval in bigram.information(level, seed=job.seed))
    report.record("entropy_bits", entropy)
    report.record("mutual_information_bits", information)
    report.findings.append(
        f"With {level:.0%} credible intervals, the signs' entropy is {shown(entropy)} bits, and neighbours share "
        f"{shown(information)}."
    )
    with report.section("Entropy and mutual information") as blocks:
        rows = [("entropy of signs", entropy, plug_in(corpus.sign_counts()))]
        rows.append(("mutual information of neighbours", information, mutual_information_bits(sign_blocks(corpus, 2))))
        blocks += [
            "These are of the bigram chain that might have given the corpus, unseen signs and pairs included. Every "
            "interval here holds if the model is right. For the many pairs never seen, it rests on the Pitman-Yor "
            "prior.",
            Table("information", "In bits.", ("quantity", "posterior", "plug-in"), rows),
        ]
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
