"""Texts cut into recurring groups of signs: by a lexicon, or at their weak junctions."""

from collections import Counter
from contextlib import suppress
from dataclasses import asdict, replace
from functools import partial
from numbers import Real
from typing import Any

import numpy as np

from indus_prob.analysis.association import shuffled
from indus_prob.analysis.evaluation import Trainer
from indus_prob.analysis.order import shuffle_keeping_triples
from indus_prob.analysis.structure import WordScores, known_words, score_words
from indus_prob.analysis.surprisal import junction_strengths, segment
from indus_prob.arrays import Floats
from indus_prob.corpus.surrogate import shuffle_keeping_pairs
from indus_prob.errors import InputError, NotApplicable, check_choice, check_whole
from indus_prob.models.fitting import fit
from indus_prob.progress import track
from indus_prob.report import plots
from indus_prob.report.document import Figure, Report, Signs, Table, in_prose
from indus_prob.studies.context import Run

_LEAST_USES = 5
_LEADING = 10
Segmentation = list[list[list[str]]]
"""Each text's segments, each a list of signs."""


def run(job: Run) -> Report:
    """Segment the intact texts, and score the cuts against the true words where the corpus gives those."""
    method = job.config["segments"]["method"]
    report = Report(f"Segments of {job.whole.name}")
    check_choice("segments.method", method, ("lexicon", "threshold"))
    by_lexicon = method == "lexicon" or job.config["model"]["family"] == "lexicon"
    segmentation = _by_lexicon(job, report) if by_lexicon else _by_threshold(job, report)
    with suppress(NotApplicable):
        _add_scores(score_words(segmentation, known_words(job.whole)), report)
    return report


def _add_scores(scores: WordScores, report: Report) -> None:
    report.metrics |= {"token_f": scores.tokens.f, "boundary_f": scores.boundaries.f}
    finding = f"Against the true words, token F is {scores.tokens.f:.1f}"
    if np.isnan(scores.boundaries.f):
        finding += ". There is no boundary F, since every text is one word and none was cut."
    else:
        finding += f" and boundary F {scores.boundaries.f:.1f}."
    report.findings.append(finding)


def _by_lexicon(job: Run, report: Report) -> Segmentation:
    """Cut each text into the words of a lexicon that was learnt from all of them."""
    corpus = job.whole
    spec = job.config["model"]
    if corpus.lengths.max() < 2:
        raise InputError("Segmentation needs texts of two or more signs.")
    if spec["family"] != "lexicon":
        spec = {"family": "lexicon", **job.config["segments"]["lexicon"]}
    check_whole("segments.triple_controls", job.config["segments"]["triple_controls"], 0)
    train = job.trainer(spec)
    model: Any = train(job.corpus)
    segmentation = model.segment(corpus)
    cut_chances = model.boundaries(corpus)
    groups = _groups(model)
    report.notes += model.notes
    report.metrics |= {"mean_segment_signs": len(corpus.codes) / sum(map(len, segmentation)), "groups": len(groups)}
    report.findings.append(
        f"{len(groups):,} groups of two or more signs stand {_LEAST_USES} times or more. A segment has "
        f"{report.metrics['mean_segment_signs']:.2f} signs on average."
    )
    in_controls = []
    if job.config["segments"]["controls"]:
        _controls(job, train, cut_chances, report)
        in_controls = _triple_controls(job, train, groups, report)
    by_text = zip(corpus.ids, segmentation, cut_chances, strict=True)
    rows = [
        (label, Signs(" / ".join(map(" ".join, words))), " ".join(f"{chance:.2f}" for chance in chances))
        for label, words, chances in sorted(by_text, key=lambda row: -len(row[2]))
    ]
    columns = ["segment", "count"]
    common: list[list[Any]] = [[Signs(group), uses] for group, uses in groups.items()]
    if in_controls:
        columns.append(f"found in how many of {len(in_controls)} controls with the same triples")
        common = [[group, uses, sum(group in control for control in in_controls)] for group, uses in common]
    with report.section("Groups") as blocks:
        blocks += [
            "The lexicon takes a text for a row of groups, each of which depends on the one before, and learns which "
            "groups recur. A group is a statistical unit, and need not be a word. Each text is cut by a model that "
            "has seen it.",
            Table("segments", "The commonest groups.", columns, common, 30, corpus.synthetic),
            Table(
                "texts", "Texts, longest first.", ("id", "segments", "chance of each cut"), rows, 20, corpus.synthetic
            ),
        ]
    return segmentation


def _groups(lexicon: Any) -> dict[str, float]:
    """Return the recurring groups of two or more signs, commonest first, with how often each stands."""
    return {" ".join(word.signs): word.uses for word in lexicon.lexicon(_LEAST_USES) if len(word.signs) > 1}


def _triple_controls(job: Run, train: Trainer, groups: dict[str, float], report: Report) -> list[dict[str, float]]:
    """Learn lexicons from texts with the corpus's triples and no other structure, and return each one's groups."""
    rng = np.random.default_rng([job.seed, 3])
    draws = track(range(job.config["segments"]["triple_controls"]), "Controls")
    controls = [_groups(train(shuffle_keeping_triples(job.whole, rng))) for _ in draws]
    if not controls:
        return []
    counts = [len(control) for control in controls]
    found_in = [sum(group in control for control in controls) for group in groups]
    leading = found_in[:_LEADING]
    report.metrics |= {
        "triple_groups": float(np.mean(counts)),
        "triple_groups_fewest": min(counts),
        "triple_groups_most": max(counts),
        "groups_in_no_control": found_in.count(0),
    }
    if len(groups) > max(counts):
        reading = f"The corpus has more than any draw, which chance alone gives up to one time in {len(controls) + 1}."
    else:
        reading = "So the number of groups is no evidence of units beyond what the counts of triples give."
    report.findings.append(
        f"Texts with the same triples give {min(counts):,} to {max(counts):,} groups in {len(controls)} draws, and "
        f"every draw has {leading.count(len(controls))} of the corpus's {len(leading)} commonest. {reading}"
    )
    return controls


def _controls(job: Run, train: Trainer, cut_chances: list[list[float]], report: Report) -> None:
    """Test whether the lexicon finds as much in a bigram chain's texts, and whether another seed finds the same."""
    control: Any = train(shuffle_keeping_pairs(job.whole, np.random.default_rng(job.seed)))
    by_chance = len(_groups(control))
    other_seed = replace(control.options, seed=control.options.seed + 1)
    refitted: Any = fit(job.corpus, "lexicon", **asdict(other_seed))
    first, second = (np.concatenate([[], *chances]) > 0.5 for chances in (cut_chances, refitted.boundaries(job.whole)))
    report.metrics |= {"chain_groups": by_chance, "seed_agreement_percent": 100 * float(np.mean(first == second))}
    report.findings.append(
        f"Texts with the same pairs and no other structure give {by_chance:,} such groups. Another seed agrees on "
        f"{report.metrics['seed_agreement_percent']:.0f}% of the junctions."
    )


def _by_threshold(job: Run, report: Report) -> Segmentation:
    """Cut each text at the junctions that are weak under a model that has not seen it."""
    corpus = job.whole
    threshold = job.config["segments"]["threshold_bits"]
    if not isinstance(threshold, Real) or corpus.lengths.max() < 2:
        raise InputError("Segmentation needs a number for segments.threshold_bits, and texts of two or more signs.")
    threshold_bits = float(threshold)
    splits = job.splits(corpus)
    strengths = junction_strengths(job.trainer(), corpus, splits)
    control = junction_strengths(job.trainer(), shuffled(corpus, np.random.default_rng(job.seed)), splits)
    follows_a_sign = np.diff(corpus.owners, prepend=-1) == 0
    junctions, control_junctions = strengths[follows_a_sign], control[follows_a_sign]
    texts = segment(corpus, strengths, threshold_bits)
    segments = Counter(part for parts in texts for part in parts)

    weak, weak_by_chance = (float((values < threshold_bits).mean()) for values in (junctions, control_junctions))
    report.metrics |= {
        "mean_segment_signs": len(corpus.codes) / segments.total(),
        "weak_junctions_percent": 100 * weak,
        "shuffled_weak_junctions_percent": 100 * weak_by_chance,
    }
    report.findings.append(
        f"{weak:.0%} of junctions are weaker than {threshold_bits:g} bits, against {weak_by_chance:.0%} among shuffled "
        f"signs. A segment has {report.metrics['mean_segment_signs']:.2f} signs on average."
    )
    by_text = zip(corpus.ids, texts, np.split(strengths, corpus.offsets[1:-1]), strict=True)
    rows = [
        (label, Signs(" / ".join(parts)), " ".join(in_prose(bits, ".1f") for bits in text_strengths[1:]))
        for label, parts, text_strengths in sorted(by_text, key=lambda row: -len(row[2]))
    ]
    common = [(Signs(part), count) for part, count in segments.most_common() if " " in part]
    draw = partial(_draw_junctions, corpus.name, junctions, control_junctions, threshold_bits)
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


def _draw_junctions(name: str, real: Floats, control: Floats, threshold_bits: float, canvas: plots.Canvas) -> None:
    (axes,) = canvas.panels()
    bins = np.arange(-6, 10.1, 0.5).tolist()
    axes.hist(real.clip(-6, 10), bins, color=plots.COLOURS[0], label=name)
    axes.hist(control.clip(-6, 10), bins, histtype="step", color=plots.COLOURS[1], label="shuffled")
    axes.axvline(threshold_bits, color="black", linestyle=":")
    plots.label(axes, "strength of the junction, bits", "junctions")
    axes.legend()
