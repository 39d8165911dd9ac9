"""The held-out perplexity of one model."""

import numpy as np

from indus_prob.analysis.evaluation import cross_validate
from indus_prob.notes import Caution
from indus_prob.report import plots
from indus_prob.report.document import Figure, Report, Table, in_prose
from indus_prob.studies.context import Run


def run(job: Run) -> Report:
    """Cross-validate the config's model, with an interval over distinct texts."""
    corpus = job.corpus
    splits = job.splits(corpus)
    result = cross_validate(job.trainer(), corpus, splits)
    bits = result.measures["bits"]
    unseen = int(result.measures["unseen"].amounts.sum())
    impossible = int((bits.amounts == np.inf).sum())
    skips = job.config["model"].get("unseen") == "skip"
    report = Report(f"Perplexity of {corpus.name}", notes=result.notes)
    perplexity = report.record_outcomes("perplexity", result.outcomes("bits", "perplexity"), job.seed)
    report.outcomes["cross_entropy_bits"] = result.outcomes("bits", "bits")
    report.metrics |= {
        "cross_entropy_bits": bits.value,
        "texts": int((bits.units > 0).sum()),
        "events": int(bits.units.sum()),
        "unseen_signs": unseen,
        "impossible_texts": impossible,
        "skips_unseen_signs": skips,
    }
    report.findings.append(f"Held-out perplexity of the {job.describe_model()}: {in_prose(perplexity)}.")
    if impossible:
        report.findings.append(f"It is infinite because the model gives {impossible:,} held-out texts no probability.")
    if skips:
        report.notes.append(Caution("signs not seen in training are skipped, which flatters the figure."))
    folds = {
        f"fold {number}": bits.select(split.test).estimate(job.seed).map(np.exp2)
        for number, split in enumerate(splits, 1)
    } | {"all": perplexity}

    def draw(canvas: plots.Canvas) -> None:
        (axes,) = canvas.panels()
        plots.forest(axes, folds)
        plots.label(axes, "perplexity")

    with report.section("Held-out perplexity") as blocks:
        blocks += [
            f"Each of {report.metrics['texts']:,} intact texts is scored by a model that was trained without it, and "
            f"its end counts as an event. Of their signs, {unseen:,} were not seen in training and are "
            f"{'skipped' if skips else 'scored'}. Intervals are 95% bootstrap intervals over distinct texts, and do "
            "not include the variation of training.",
            Figure("folds", "Each fold, and all together.", draw, (7, 2.2), corpus.synthetic),
            Table(
                "folds",
                "The same in figures.",
                ("test texts", "perplexity"),
                list(folds.items()),
                synthetic=corpus.synthetic,
            ),
            *job.removals(),
        ]
    return report
