"""Signs next to each other."""

import numpy as np

from indus_prob.analysis import association
from indus_prob.analysis.entropy import plug_in
from indus_prob.analysis.frequencies import edge_counts, ranked
from indus_prob.arrays import Floats, Ints
from indus_prob.corpus.corpus import Corpus
from indus_prob.corpus.surrogate import bounded_pairs
from indus_prob.report import plots
from indus_prob.report.document import Block, Figure, Table
from indus_prob.studies.paper.study import Study

_SHUFFLES = 20


def _paper_or(study: Study, theirs: str, ours: Ints) -> Ints:
    """Return the ids of the signs that the paper names if the corpus is EBUDS, and otherwise `ours`."""
    return np.array([study.corpus.signs.ids[name] for name in theirs.split()]) if study.is_ebuds else ours


def smoothing(study: Study) -> list[Block]:
    """Show one row of the bigram matrix, with and without smoothing."""
    order = ranked(study.counts)
    context = _paper_or(study, "2", order[[len(order) // 4]])
    sign = context[0]
    rows = {"maximum likelihood": study.after(context, smoothing="maximum_likelihood")[0, :-1]}
    rows[f"smoothed ({study.job.config['model']['smoothing']})"] = study.after(context)[0, :-1]
    seen = np.flatnonzero(rows["maximum likelihood"])
    study.compare("seen_after_example", f"Signs seen after {study.names[sign]}", str(study.text(seen)), "12 14 162 176")

    def draw(canvas: plots.Canvas) -> None:
        for axes, (name, row) in zip(canvas.panels(1, 2, sharey=True), rows.items(), strict=True):
            axes.vlines(np.arange(len(row)) + 1, 0, row, color=plots.COLOURS[0], linewidth=1)
            axes.set_yscale("function", functions=(lambda p: np.sqrt(np.abs(p)), np.square))
            axes.set_ylim(0, max(1.1 * max(row.max() for row in rows.values()), 0.01))
            plots.label(axes, "b, by place in the sign list", f"P(b | {study.names[sign]})", name)
            axes.label_outer()

    table = [
        (study.text([b]), *(row[b] for row in rows.values())) for b in np.argsort(-sum(rows.values()), kind="stable")
    ]
    return [
        f"After sign {study.names[sign]}, {len(seen)} different signs are seen. Counting alone would call every other "
        "pair impossible. Smoothing takes some probability from the pairs that are seen, and shares it among those "
        "that are not.",
        Figure("smoothing", f"What follows sign {study.names[sign]}, on a square-root scale.", draw, (7, 2.8)),
        Table("smoothing", "The same in figures.", ("b", *rows), table, 6),
    ]


def matrix(study: Study) -> list[Block]:
    """Show the bigram matrix as heat maps beside a unigram's, and its diagonal."""
    signs = study.shown_signs
    bigram, independent = (study.after(signs, order=order)[:-1, signs] for order in (2, 1))
    common = np.searchsorted(signs, ranked(study.counts)[:40])
    pairs = association.blocks(study.corpus, 2)
    times_doubled = np.bincount(pairs[pairs[:, 0] == pairs[:, 1], 0], minlength=len(study.names))
    doubled = ranked(bigram.diagonal() * (times_doubled[signs] > 0))
    study.compare("top_doubled", "Signs likeliest to be doubled", str(study.text(signs[doubled[:2]])), "153 245")

    def draw(canvas: plots.Canvas) -> None:
        panels = canvas.panels(2, 2)
        for column, (title, values) in enumerate({"No correlation": independent, "Bigram": bigram}.items()):
            plots.heat_map(panels[column], values)
            plots.label(panels[column], "b, by place in the sign list", "a", title)
            image = plots.heat_map(panels[2 + column], values[np.ix_(common, common)])
            plots.label(panels[2 + column], "b, by rank", "a", f"{title}: the {len(common)} commonest signs")
        canvas.figure.colorbar(image, ax=panels, shrink=0.5, label="P(b | a)", ticks=[0, 0.01, 0.1, 0.25, 0.5, 1])

    def diagonal(canvas: plots.Canvas) -> None:
        left, right = canvas.panels(1, 2)
        canvas.sign_bars(left, [study.names[sign] for sign in signs], bigram.diagonal(), 10, "P(a | a)")
        canvas.sign_bars(right, study.names, times_doubled, 10, "Times doubled")

    rows = [
        (study.text([signs[row]] * 2), bigram[row, row], times_doubled[signs[row]], study.counts[signs[row]])
        for row in doubled
    ]
    return [
        "If signs did not depend on their neighbours, every row of the matrix would be the same, and it would show "
        "only vertical stripes.",
        Figure("bigram_matrix", "The probability of sign b after sign a, on a square-root scale.", draw, (7, 6.2)),
        Figure(
            "doubled",
            "The diagonal of the matrix. A rare sign can stand high on the left by one or two texts.",
            diagonal,
            (7, 2.5),
        ),
        Table(
            "doubled",
            "Signs that follow themselves.",
            ("pair", "P(a | a)", "times doubled", "count of the sign"),
            rows,
            6,
        ),
    ]


def neighbours(study: Study) -> list[Block]:
    """Show what follows the common beginners, and what the common enders follow."""
    first, last = edge_counts(study.corpus)
    beginners = _paper_or(study, "267 391 293 99 123", ranked(first)[:5])
    enders = _paper_or(study, "342 176 211", ranked(last)[:3])
    seen = ranked(study.counts)[:1000]
    rows = study.after(beginners)[:-1, :-1]
    columns = study.after(seen)[:-1, enders].T
    panels: list[tuple[str, Ints, Floats]] = [
        (f"P(b | {study.names[a]}), by b", np.arange(len(row)), row) for a, row in zip(beginners, rows, strict=True)
    ]
    panels += [(f"P({study.names[b]} | a), by a", seen, column) for b, column in zip(enders, columns, strict=True)]

    def draw(canvas: plots.Canvas) -> None:
        grid = canvas.wrapped_panels(len(panels), 2, sharey=True)
        for axes, (title, signs, values) in zip(grid, panels, strict=True):
            canvas.sign_bars(axes, [study.names[sign] for sign in signs], values, 10, title)

    table = [
        (title, study.text([signs[i]]), values[i])
        for title, signs, values in panels
        for i in np.argsort(-values, kind="stable")[:20]
    ]
    return [
        "These are single rows of the matrix, for signs near the start of texts, and single columns, for the "
        "commonest enders.",
        Figure(
            "neighbours",
            "What follows the common beginners, and what the common enders follow.",
            draw,
            (7, 0.85 * len(panels) + 1),
        ),
        Table("neighbours", "The same in figures.", ("panel", "sign", "probability"), table, 3),
    ]


def _collocations(study: Study, name: str, length: int, paper_signs: str, paper_g2: str) -> list[Block]:
    """Compare the most significant n-gram with the paper's, and list the first twenty by count and by G²."""
    signs, counts, g2 = association.collocations(study.corpus, length)
    beyond_pairs = length > 2
    by_count = np.lexsort((-g2, -counts))
    by_g2 = np.argsort(-g2, kind="stable")
    best = by_g2[0]
    label = f"Most significant {name}"
    study.compare(f"top_{name}", label, str(study.text(signs[best])), paper_signs, beyond_pairs=beyond_pairs)
    study.compare(f"top_{name}_g2", "Its G²", float(g2[best]), paper_g2, beyond_pairs=beyond_pairs)

    tables: list[Block] = []
    columns = ("rank", name, "count", "G²")
    synthetic = beyond_pairs and study.synthetic
    for key, measure, order in (("count", "count", by_count), ("g2", "G²", by_g2)):
        rows = [(rank, study.text(signs[row]), counts[row], g2[row]) for rank, row in enumerate(order[:20], 1)]
        tables.append(
            Table(f"{name}s_by_{key}", f"The first {name}s by {measure}.", columns, rows, synthetic=synthetic)
        )
    return tables


def pairs(study: Study) -> list[Block]:
    """Rank pairs by Dunning's log-likelihood ratio."""
    return [
        "A pair can be common merely because both its signs are. Dunning's G², on the 2 × 2 table of pairs inside "
        "texts, measures how far its count is from what independence would give.",
        *_collocations(study, "pair", 2, "267 99", "792.40"),
    ]


def triplets(study: Study) -> list[Block]:
    """Rank triplets by Dunning's log-likelihood ratio."""
    return [
        "Here G² is taken on the 2 × 2 × 2 table against full independence. One strong pair is enough to make it "
        "large, so it is no evidence of structure beyond pairs; the experiment `order` tests for that.",
        *_collocations(study, "triplet", 3, "267 99 387", "780.19"),
    ]


def _neighbour_information(corpus: Corpus) -> float:
    return association.mutual_information_bits(association.blocks(corpus, 2))


def information(study: Study) -> list[Block]:
    """Give the entropy of signs, and mutual information by several estimators, since the paper does not state its."""
    corpus = study.corpus
    rng = np.random.default_rng(study.job.seed)
    entropy = plug_in(study.counts)
    most = float(np.log2(len(study.names)))
    study.compare("entropy_bits", "Entropy of signs, bits", entropy, "6.6811")
    study.compare("uniform_entropy_bits", f"Entropy of {len(study.names):,} equal signs", most, "8.7039")
    by_signs = association.mutual_information_by_signs_bits(corpus)
    inside = _neighbour_information(corpus)
    with_boundaries = association.mutual_information_bits(bounded_pairs(corpus))
    chance = float(np.mean([_neighbour_information(association.shuffled(corpus, rng)) for _ in range(_SHUFFLES)]))
    remark = "Not reproduced. The paper does not state its estimator, and none that we tried gives its value."
    study.compare("mutual_information_bits", "Mutual information, bits", inside, "2.236", remark)
    variants = {
        "with_boundaries": ("The same, with the start and the end as tokens", with_boundaries),
        "by_signs": ("Pair and sign counts both divided by the number of signs", by_signs),
        "shuffled": (f"The first estimator on shuffled signs, whose true value is 0 (mean of {_SHUFFLES})", chance),
    }
    for key, (_, value) in variants.items():
        study.record(f"mutual_information_{key}_bits", value)
    finding = (
        f"Neighbours share {inside:.2f} bits by the plug-in estimator, which gives {chance:.2f} even for shuffled "
        "signs."
    )
    study.report.findings.append(f"The entropy of signs is {entropy:.4f} bits. {finding}")
    rows = [("Plug-in, over pairs inside texts with their own margins", inside), *variants.values()]
    return [
        f"The signs' entropy is {entropy:.4f} bits, against {most:.4f} if all {len(study.names):,} were equally "
        f"common. {finding} So it is biased upward in a corpus of this size. The bias is smaller where signs "
        "depend on each other, so the shuffled figure must not be subtracted."
        + study.paper(f"The paper gives 2.236 bits. {remark}"),
        Table("mutual_information", "The mutual information of neighbours.", ("estimator", "bits"), rows),
    ]
