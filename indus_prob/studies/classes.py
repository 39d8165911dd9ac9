"""The sign classes of an HMM, and how stable they are across seeds."""

from functools import partial
from typing import Any

import numpy as np

from indus_prob.analysis.association import shuffled
from indus_prob.analysis.classes import Classes, sign_classes
from indus_prob.analysis.frequencies import edge_counts
from indus_prob.corpus.corpus import Corpus
from indus_prob.report import plots
from indus_prob.report.document import Figure, Report, Signs, Table
from indus_prob.studies.context import Run


def run(job: Run) -> Report:
    """Find the classes that an HMM's restarts agree on, and do the same on shuffled signs as a control."""
    job.require_family("hmm")
    corpus = job.whole
    counts = corpus.sign_counts()
    least_count = job.config["classes"]["least_count"]
    model: Any = job.trainer()(corpus)
    states = model.emissions.shape[1]
    real = sign_classes(model, counts, least_count)
    control_model: Any = job.trainer(states=states)(shuffled(corpus, np.random.default_rng(job.seed)))
    control = sign_classes(control_model, counts, least_count)

    report = Report(f"Sign classes in {corpus.name}", notes=list(model.notes))
    report.metrics = {
        "states": states,
        "classes": len(real.groups),
        "shuffled_classes": len(control.groups),
        "rand_index": float(real.rand_indices.mean()),
        "shuffled_rand_index": float(control.rand_indices.mean()),
    }
    grouped, by_chance = (sum(len(group.signs) for group in classes.groups) for classes in (real, control))
    report.findings += [
        f"With {states} states, two seeds agree to an adjusted Rand index of {real.rand_indices.mean():.2f} (from "
        f"{real.rand_indices.min():.2f} to {real.rand_indices.max():.2f}), where 1 is the same classes. On shuffled "
        f"signs it is {control.rand_indices.mean():.2f}.",
        f"Of the {len(real.signs)} signs seen {least_count} times or more, {grouped} fall into {len(real.groups)} "
        f"classes that most seeds form. On shuffled signs, {by_chance} fall into {len(control.groups)}.",
    ]
    with report.section("Classes") as blocks:
        blocks += [
            "The paper suggests that some signs share a function. An HMM gives one state to signs that stand in the "
            "same surroundings, so such signs should fall together whatever the seed. That shows that they can stand "
            "in for each other, as variants of one sign also would. It does not show what the function is.",
            "Seeds also agree when they fit the same accidents of one sample, which is what the value for shuffled "
            "signs shows.",
            _table(real, corpus),
            Figure("agreement", "How often two signs share a state.", partial(_draw, real), (7, 5), corpus.synthetic),
        ]
    return report


def _table(classes: Classes, corpus: Corpus) -> Table:
    counts = corpus.sign_counts()
    first, last = edge_counts(corpus)
    rows = []
    for signs, agreement in classes.groups:
        names = Signs(" ".join(corpus.signs.signs[sign] for sign in signs))
        uses = counts[signs].sum()
        rows.append([names, 100 * agreement, uses, 100 * first[signs].sum() / uses, 100 * last[signs].sum() / uses])
    columns = ("signs", "agreement, %", "count", "begin a text, %", "end one, %")
    return Table("classes", "Signs that most seeds put together.", columns, rows, synthetic=corpus.synthetic)


def _draw(classes: Classes, canvas: plots.Canvas) -> None:
    order = [int(np.flatnonzero(classes.signs == sign)[0]) for group in classes.groups for sign in group.signs]
    order += sorted(set(range(len(classes.signs))) - set(order))
    (axes,) = canvas.panels()
    image = plots.heat_map(axes, classes.together[np.ix_(order, order)], 1)
    canvas.figure.colorbar(image, label="share of seeds with one state for both")
    plots.label(axes, "signs in the order of the table, and then the others")
