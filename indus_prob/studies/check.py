"""Where is the corpus unlike those that a model's prior and posterior give?"""

from collections.abc import Mapping
from functools import partial
from itertools import cycle

import numpy as np

from indus_prob.analysis.intervals import Estimate
from indus_prob.analysis.predictive import FEATURES, LEAST_REPLICAS, Check, check_model, cut_off
from indus_prob.corpus.cleaning import repeated
from indus_prob.corpus.corpus import Corpus
from indus_prob.errors import check_whole
from indus_prob.families.program.convergence import LOG_LIKELIHOOD
from indus_prob.families.program.model import Program
from indus_prob.inference.devices import to_host
from indus_prob.report import plots
from indus_prob.report.document import Block, Figure, Report, Table, shown
from indus_prob.studies.context import Run


def run(job: Run) -> Report:
    """Train on all the texts, and compare the model's replicas with the intact ones."""
    count = job.config["check"]["replicas"]
    corpus = job.whole
    check_whole("For a 95% range, check.replicas", count, LEAST_REPLICAS)
    model = job.trainer()(job.corpus)
    report = Report(f"Checks of the {job.describe_model()} on {corpus.name}", notes=list(model.notes))
    report.notes.append(
        f"Each of {count} replicas has as many texts as the corpus, none of them empty. With {len(FEATURES)} features, "
        "even a true model will now and then miss one. The model has seen the corpus, so a check that it passes is "
        "weak evidence for it, and says nothing of held-out texts."
    )
    for kind in ("posterior", "prior") if isinstance(model, Program) else ("fitted",):
        with report.section(f"Corpora from the {'fitted model' if kind == 'fitted' else kind}") as blocks:
            checks = check_model(model, job.corpus, replicas=count, prior=kind == "prior", seed=job.seed)
            blocks += _describe(kind, checks, corpus, report)
            if kind != "fitted":
                blocks.append(
                    f"A drawn text is cut off after {cut_off(corpus)} signs. "
                    "A draw that gives hardly any but empty texts is passed over."
                )
    if isinstance(model, Program):
        with report.section("Convergence") as blocks:
            blocks += _convergence(model, report)
    else:
        report.left_out.append(("Corpora from the prior", "Only a program has a prior to draw from."))
    return report


def _describe(kind: str, checks: Mapping[str, Check], corpus: Corpus, report: Report) -> list[Block]:
    """Record and show the checks of one kind of replica: `posterior`, `prior` or `fitted`."""
    rows, misses = [], []
    for key, check in checks.items():
        estimate = Estimate(float(np.median(check.replicas)), *check.bounds)
        report.record(f"{kind}_{key}", estimate)
        report.metrics[key] = check.real
        rows.append((FEATURES[key].label, check.real, estimate, check.unlike))
        if check.unlike:
            misses.append(f"{FEATURES[key].label} ({shown(check.real)} in the corpus, {shown(estimate.value)} drawn)")
    report.metrics["prior_unlike" if kind == "prior" else "unlike"] = len(misses)
    source = "fitted model" if kind == "fitted" else kind
    report.findings.append(
        f"The corpus is unlike the {source}'s in {len(misses)} of {len(checks)} features: {'; '.join(misses)}."
        if misses
        else f"The corpus is like the {source}'s in all {len(checks)} features."
    )
    length = np.median(checks["mean_length"].replicas)
    if length > cut_off(corpus) / 2 and kind != "fitted":
        report.findings.append(
            f"The {source}'s texts hardly end: they have {length:.0f} signs, though cut off after {cut_off(corpus)}. "
            "That distorts every feature, so one that passes means little. Make the end likelier."
        )
    if kind != "prior" and checks["repeated_texts"].unlike and not repeated(corpus).any():
        report.findings.append(
            "The corpus has no repeated text. If copies were cleaned out, that is no fault of the model, and the "
            "corpus lacks short texts too."
        )
    columns = ("feature", "the corpus", "replicas: median and 95% range", "outside it")
    return [
        Figure(
            kind, "The replicas in grey, and the corpus as a line.", partial(_draw, checks), (7, 6), corpus.synthetic
        ),
        Table(kind, "The same in figures.", columns, rows, synthetic=corpus.synthetic),
    ]


def _draw(checks: Mapping[str, Check], canvas: plots.Canvas) -> None:
    for axes, (key, check) in zip(canvas.panels(len(checks) // 2, 2), checks.items(), strict=True):
        low = min(check.real, check.replicas.min())
        high = max(check.real, check.replicas.max())
        margin = 0.05 * (high - low) or 1
        axes.hist(check.replicas, 30, range=(low - margin, high + margin), color=plots.GREY)
        axes.axvline(check.real, color=plots.COLOURS[1 if check.unlike else 0])
        axes.set(title=FEATURES[key].label, yticks=[])


def _convergence(model: Program, report: Report) -> list[Block]:
    """Show the trace of a program's inference, and for NUTS its diagnostics."""
    sampled = model.options.inference == "nuts"
    traces = model.draws[LOG_LIKELIHOOD] if sampled else to_host(model.elbo)[None]
    label = {"nuts": "log likelihood", "svi": "ELBO", "map": "log joint density"}[model.options.inference]

    def draw(canvas: plots.Canvas) -> None:
        (axes,) = canvas.panels()
        first = 0 if sampled else traces.shape[1] // 10
        for trace, colour in zip(traces, cycle(plots.COLOURS)):
            axes.plot(range(first, len(trace)), trace[first:], color=colour, linewidth=0.7)
        plots.label(axes, "draw" if sampled else "step", label)

    caption = "Each chain. They should overlap." if sampled else "After the first tenth. It should level off."
    blocks: list[Block] = [*model.notes, Figure("trace", caption, draw, (7, 2.6))]
    rows = model.diagnostics() if sampled else []
    if rows:
        report.metrics["r_hat"] = max(row.r_hat for row in rows)
        report.metrics["effective_draws"] = min(row.effective_draws for row in rows)
        report.metrics["divergences"] = int(model.divergences.item())
        blocks.append(Table("convergence", "Each site's worst cell.", ("site", "R-hat", "effective draws"), rows))
    return blocks
