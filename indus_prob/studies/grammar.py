"""A grammar's rules and parse trees."""

from typing import Any

import numpy as np

from indus_prob.analysis.intervals import Ratio
from indus_prob.files import atomic_write
from indus_prob.inference.devices import to_host
from indus_prob.report import plots
from indus_prob.report.document import Figure, Report, Signs, Table, shown
from indus_prob.studies.context import Run

_DRAWN = 6
REFINED = "refined.pcfg"
_UNDERIVED = (
    " A figure for the derived texts alone would flatter any grammar that rejects some. For a finite one, add rules "
    "with '?' that derive any text."
)
_LEARNT = (
    "In a learnt grammar, P3_7 is phrase 7 of restart 3, and C3_7 is a class of signs. Odd restarts start out "
    "branching to the right and even ones to the left, so the lean of a tree is not a finding."
)


def run(job: Run) -> Report:
    """Train on all folds but the first, and test and parse the first."""
    job.require_family("pcfg")
    spec, corpus, written = job.config["grammar"], job.whole, job.config["model"]["grammar"]
    known, held = (corpus.select(mask) for mask in job.splits(corpus)[0])
    model: Any = job.trainer()(known)
    trigram = job.trainer({"family": "ngram", "order": 3, "smoothing": "modified_kneser_ney"})(known)
    ours, theirs = (Ratio(-to_host(m.log_prob(held)) / np.log(2), held.lengths + 1.0) for m in (model, trigram))
    derived = np.isfinite(ours.amounts)
    perplexity, baseline = (bits.estimate(job.seed).map(np.exp2) for bits in (ours, theirs))
    report = Report(f"A grammar of {corpus.name}", notes=list(model.notes))
    report.record("perplexity", perplexity)
    report.metrics |= {
        "derived_percent": 100 * derived.mean(),
        "endless_mass": model.endless_mass,
    }
    report.findings += [
        f"The grammar derives {derived.sum():,} of {len(held):,} held-out texts. Its perplexity is "
        f"{shown(perplexity)}, and that of a modified Kneser-Ney trigram is {shown(baseline)}."
        + ("" if derived.all() else _UNDERIVED),
        f"Probability lost to derivations that never end: {model.endless_mass:.6f}.",
    ]
    asked = spec["texts"] if isinstance(spec["texts"], list) else [spec["texts"]]
    typical = held.select(np.argsort(np.abs(held.lengths - 6), kind="stable")[:_DRAWN])
    drawn = [parse for parse in model.parse(list(map(str, asked)) or typical) if parse.tree]

    def draw(canvas: plots.Canvas) -> None:
        for axes, parse in zip(canvas.panels(-(-len(drawn) // 2), 2), [*drawn, None], strict=False):
            axes.set_axis_off()
            if parse:
                plots.draw_tree(canvas, axes, parse.tree)
                axes.set_title(f"Text {parse.id}: this tree has {parse.probability:.1%}")

    parses = [
        (p.id, Signs(p.text), str(p.tree or "none"), p.probability) for p in model.parse(list(map(str, asked)) or held)
    ]
    with report.section("Parses") as blocks:
        blocks.append("A best parse is the likeliest of many, and its share says how little or much it stands out.")
        blocks += [] if written else [_LEARNT]
        if drawn:
            size = (7, 2.5 * -(-len(drawn) // 2))
            caption = f"Best parses, read from {'right to left' if job.glyphs.font else 'left to right'}."
            blocks.append(Figure("trees", caption, draw, size, corpus.synthetic))
        blocks.append(Table("parses", "Best parses.", ("id", "text", "tree", "share"), parses, 6, corpus.synthetic))
    rules = model.rules(spec["least_probability"])
    if written:
        with atomic_write(job.folder / REFINED) as handle:
            handle.writelines(f"{rule}\n" for rule in rules)
        report.written.append(REFINED)
    with report.section("Rules") as blocks:
        caption = (
            f"The refined rules, which are also in {REFINED}."
            if written
            else f"Rules with a probability of {spec['least_probability']} or more."
        )
        rows = [(str(rule).rpartition(" [")[0], rule.probability) for rule in rules]
        blocks.append(Table("rules", caption, ("rule", "probability"), rows, 60, corpus.synthetic))
    return report
