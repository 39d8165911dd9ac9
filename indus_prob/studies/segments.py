"""Texts cut into recurring groups of signs: by a lexicon, or at their weak junctions."""

from collections import Counter
from contextlib import suppress
from dataclasses import asdict, replace
from numbers import Real
from typing import Any

import numpy as np

from indus_prob.analysis.association import shuffled
from indus_prob.analysis.evaluation import Trainer
from indus_prob.analysis.structure import known_words, score_words
from indus_prob.analysis.surprisal import junction_strengths, segment
from indus_prob.corpus.surrogate import shuffle_keeping_pairs
from indus_prob.errors import InputError, NotApplicable, check_choice
from indus_prob.models.fitting import fit
from indus_prob.report import plots
from indus_prob.report.document import Figure, Report, Signs, Table
from indus_prob.studies.context import Run

_LEAST_USES = 5
Cut = list[list[list[str]]]
"""For each text its groups, each a list of signs."""


def run(job: Run) -> Report:
    """Where the corpus gives its true words, the cuts are scored against them."""
    method, report = job.config["segments"]["method"], Report(f"Segments of {job.whole.name}")
    check_choice("segments.method", method, ("lexicon", "threshold"))
    by_lexicon = method == "lexicon" or job.config["model"]["family"] == "lexicon"
    cut = _by_lexicon(job, report) if by_lexicon else _by_threshold(job, report)
    with suppress(NotApplicable):
        scores = score_words(cut, known_words(job.whole))
        report.metrics |= {"token_f": scores.tokens.f, "boundary_f": scores.boundaries.f}
        report.findings.append(
            f"Against the true words, token F is {scores.tokens.f:.1f} and boundary F {scores.boundaries.f:.1f}."
        )
    return report


def _by_lexicon(job: Run, report: Report) -> Cut:
    corpus, spec = job.whole, job.config["model"]
    if corpus.lengths.max() < 2:
        raise InputError("Segmentation needs texts of two or more signs.")
    train = job.trainer(
        spec if spec["family"] == "lexicon" else {"family": "lexicon", **job.config["segments"]["lexicon"]}
    )
    model: Any = train(job.corpus)
    cut, shares = model.segment(corpus), model.boundaries(corpus)
    groups = [word for word in model.lexicon(_LEAST_USES) if len(word.signs) > 1]
    report.notes += model.notes
    report.metrics |= {"mean_segment_signs": len(corpus.codes) / sum(map(len, cut)), "groups": len(groups)}
    report.findings.append(
        f"{len(groups):,} groups of two or more signs stand {_LEAST_USES} times or more. A segment has "
        f"{report.metrics['mean_segment_signs']:.2f} signs on average."
    )
    if job.config["segments"]["controls"]:
        _controls(job, train, shares, report)
    by_text = zip(corpus.ids, cut, shares, strict=True)
    rows = [
        (label, Signs(" / ".join(map(" ".join, words))), " ".join(f"{share:.2f}" for share in own))
        for label, words, own in sorted(by_text, key=lambda row: -len(row[2]))
    ]
    common = [(Signs(" ".join(word.signs)), word.uses) for word in groups]
    with report.section("Groups") as blocks:
        blocks += [
            "The lexicon takes a text for a row of groups, each of which depends on the one before, and learns which "
            "groups recur. A group is a statistical unit, and need not be a word. Each text is cut by a model that "
            "has seen it.",
            Table("segments", "The commonest groups.", ("segment", "count"), common, 30, corpus.synthetic),
            Table(
                "texts", "Texts, longest first.", ("id", "segments", "chance of each cut"), rows, 20, corpus.synthetic
            ),
        ]
    return cut


def _controls(job: Run, train: Trainer, shares: list[list[float]], report: Report) -> None:
    """Would the lexicon find as much in a chain's texts, and would another seed find the same?"""
    control: Any = train(shuffle_keeping_pairs(job.whole, np.random.default_rng(job.seed)))
    by_chance = sum(len(word.signs) > 1 for word in control.lexicon(_LEAST_USES))
    again: Any = fit(job.corpus, "lexicon", **asdict(replace(control.options, seed=control.options.seed + 1)))
    first, second = (np.concatenate([[], *own]) > 0.5 for own in (shares, again.boundaries(job.whole)))
    report.metrics |= {"chain_groups": by_chance, "seed_agreement_percent": 100 * float(np.mean(first == second))}
    report.findings.append(
        f"Texts with the same pairs and no other structure give {by_chance:,} such groups. Another seed agrees on "
        f"{report.metrics['seed_agreement_percent']:.0f}% of the junctions."
    )


def _by_threshold(job: Run, report: Report) -> Cut:
    """Each text is cut by a model that has not seen it."""
    corpus, bar = job.whole, job.config["segments"]["threshold_bits"]
    if not isinstance(bar, Real) or corpus.lengths.max() < 2:
        raise InputError("Segmentation needs a number for segments.threshold_bits, and texts of two or more signs.")
    splits, inner = job.splits(corpus), np.diff(corpus.owners, prepend=-1) == 0
    strengths = junction_strengths(job.trainer(), corpus, splits)
    chance = junction_strengths(job.trainer(), shuffled(corpus, np.random.default_rng(job.seed)), splits)
    texts = segment(corpus, strengths, float(bar))
    segments = Counter(part for parts in texts for part in parts)
    weak, weak_by_chance = (float((values[inner] < bar).mean()) for values in (strengths, chance))
    report.metrics |= {
        "mean_segment_signs": len(corpus.codes) / segments.total(),
        "weak_junctions_percent": 100 * weak,
        "shuffled_weak_junctions_percent": 100 * weak_by_chance,
    }
    report.findings.append(
        f"{weak:.0%} of junctions are weaker than {bar:g} bits, against {weak_by_chance:.0%} among shuffled signs. "
        f"A segment has {report.metrics['mean_segment_signs']:.2f} signs on average."
    )

    def draw(canvas: plots.Canvas) -> None:
        (axes,), bins = canvas.panels(), np.arange(-6, 10.1, 0.5).tolist()
        axes.hist(strengths[inner].clip(-6, 10), bins, color=plots.COLOURS[0], label=corpus.name)
        axes.hist(chance[inner].clip(-6, 10), bins, histtype="step", color=plots.COLOURS[1], label="shuffled")
        axes.axvline(float(bar), color="black", linestyle=":")
        plots.label(axes, "strength of the junction, bits", "junctions")
        axes.legend()

    cuts = np.split(strengths, corpus.offsets[1:-1])
    rows = [
        (label, Signs(" / ".join(parts)), " ".join(f"{bits:.1f}" for bits in own[1:]))
        for label, parts, own in sorted(zip(corpus.ids, texts, cuts, strict=True), key=lambda row: -len(row[2]))
    ]
    common = [(Signs(part), count) for part, count in segments.most_common() if " " in part]
    with report.section("Weak junctions") as blocks:
        blocks += [
            "A junction's strength is log₂ of how much likelier the signs before it make the next sign, under a "
            f"{job.describe_model()} that was trained without the text. A cut is a statistical boundary, and need not "
            "be that of a word. A junction next to a rare sign is weak for want of evidence.",
            Figure("junctions", "The strengths of all junctions, and the threshold.", draw, (7, 2.8), corpus.synthetic),
            Table(
                "segments",
                "The commonest segments of two or more signs.",
                ("segment", "count"),
                common,
                20,
                corpus.synthetic,
            ),
            Table(
                "texts",
                "Texts, longest first, with / at each cut.",
                ("id", "segments", "strengths, bits"),
                rows,
                20,
                corpus.synthetic,
            ),
        ]
    return [[part.split() for part in parts] for parts in texts]
