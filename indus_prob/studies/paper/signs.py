"""The corpus, and single signs."""

from collections import Counter

import numpy as np

from indus_prob.analysis import frequencies as counting
from indus_prob.arrays import Ints
from indus_prob.corpus.cleaning import clean
from indus_prob.corpus.corpus import Corpus
from indus_prob.errors import NotApplicable
from indus_prob.report import plots
from indus_prob.report.document import Block, Figure, Table
from indus_prob.studies.paper.study import Study


def corpus_and_lengths(study: Study) -> list[Block]:
    """Give the corpus's size, and histograms of text length at each stage of cleaning M77."""
    corpus = study.corpus
    distinct = int(np.count_nonzero(study.counts))
    study.compare("texts", "Texts", len(corpus), "1,548")
    study.record("tokens", len(corpus.codes))
    study.compare("distinct_signs", "Distinct signs", distinct, "377")
    study.compare("longest_text", "Signs in the longest text", int(corpus.lengths.max()), "14", beyond_pairs=True)
    size = f"{len(corpus):,} texts hold {len(corpus.codes):,} signs, of which {distinct:,} are distinct."
    study.report.findings.append(size)
    corpora = {corpus.title: corpus}
    remark = ""
    try:
        corpora = _stages(study.concordance()) | corpora
        remark = (
            " The second panel leaves out the four texts that are repeated most. A lost passage counts as one token."
        )
    except NotApplicable as reason:
        study.report.left_out.append(("Text lengths in M77", str(reason)))
    histograms = {name: counting.length_counts(stage) for name, stage in corpora.items()}
    longest = max(map(len, histograms.values()))
    table = np.array([np.pad(counts, (0, longest - len(counts))) for counts in histograms.values()])

    def draw(canvas: plots.Canvas) -> None:
        side = 2 if len(histograms) > 1 else 1
        for axes, (name, counts) in zip(
            canvas.panels(side, side, sharex=True, sharey=True), histograms.items(), strict=True
        ):
            axes.bar(np.flatnonzero(counts), counts[counts > 0], color=plots.COLOURS[0])
            axes.xaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
            plots.label(axes, "tokens in the text", "texts", f"{name}: {counts.sum():,} texts")
            axes.label_outer()

    rows = [[length, *row] for length, row in enumerate(table.T.tolist()) if any(row)]
    return [
        size
        + study.paper(
            "EBUDS is Mahadevan's concordance (M77) less its damaged, doubtful, multi-line and repeated texts."
        ),
        *study.job.removals(),
        Figure(
            "lengths",
            "Text lengths." + study.paper("In the paper 3 and 5 are commonest.") + remark,
            draw,
            (7, 2 + 0.5 * len(corpora)),
            study.synthetic,
        ),
        Table("lengths", "Texts of each length.", ["tokens", *histograms], rows, 14, study.synthetic),
    ]


def _stages(m77: Corpus) -> dict[str, Corpus]:
    """Return the versions of M77 whose lengths the paper plots."""
    common = {text for text, _ in Counter(text for text in m77 if " " in text and "." not in text).most_common(4)}
    return {
        "M77": m77,
        "M77 less four short texts": m77.select([text not in common for text in m77]),
        "M77, one copy of each": clean(m77, ["repeated"]).corpus,
    }


def frequencies(study: Study) -> list[Block]:
    """Show how often each sign occurs."""
    counts = study.counts
    order = counting.ranked(counts)
    study.compare("commonest_signs", "Commonest signs", str(study.text(order[:4])), "342 99 267 59")

    def draw(canvas: plots.Canvas) -> None:
        whole, top = canvas.panels(2)
        whole.vlines(np.arange(len(counts)) + 1, 0, counts, color=plots.COLOURS[0], linewidth=1)
        for sign in order[:4]:
            whole.annotate(study.names[sign], (sign + 1, counts[sign]), (0, 2), textcoords="offset points", ha="center")
        whole.set_ylim(0, 1.12 * counts.max())
        plots.label(whole, "place in the sign list", "count")
        canvas.sign_bars(top, study.names, counts, 24)
        plots.label(top, y="count")

    rows = [
        (rank, study.text([sign]), counts[sign], 100 * counts[sign] / counts.sum())
        for rank, sign in enumerate(order, 1)
    ]
    return [
        f"The commonest sign, {study.names[order[0]]}, makes up {rows[0][3]:.1f}% of all signs, while "
        f"{(counts == 1).sum():,} occur only once." + study.paper("The paper gives 10% for sign 342."),
        Figure("sign_frequencies", "How often each sign occurs, and the commonest signs.", draw, (7, 4.2)),
        Table("sign_frequencies", "Signs by frequency.", ("rank", "sign", "count", "%"), rows, 8),
    ]


def zipf(study: Study) -> list[Block]:
    """Fit the Zipf-Mandelbrot law to the counts by rank."""
    law = counting.fit_zipf_mandelbrot(study.counts)
    counts = study.counts[counting.ranked(study.counts)]
    for name, estimate, paper in zip("abc", law, ("15.39", "2.59", "44.47"), strict=True):
        study.compare(f"zipf_{name}", f"Zipf-Mandelbrot {name}", estimate.value, paper, "Equal but for the last digit.")
        study.report.record(f"zipf_{name}", estimate)

    def draw(canvas: plots.Canvas) -> None:
        (axes,) = canvas.panels()
        ranks = np.arange(1.0, len(counts) + 1)
        axes.plot(ranks, counts, "o", color=plots.COLOURS[0], markersize=2.5, label="observed")
        axes.plot(ranks, law.frequency(ranks), color=plots.COLOURS[1], label="fit")
        plots.log_scale(axes, "xy")
        plots.label(axes, "rank r", "count f")
        axes.legend()

    caption = (
        "They describe this sample, and have no intervals: the counts choose their own ranks, which biases the fit "
        "by more than it varies."
    )
    return [
        "The curve ln f = a − b ln(r + c) is fitted by least squares. Words follow such a law, but so do many things "
        "that are not language.",
        Figure("zipf", "Count against rank.", draw, (7, 3)),
        Table(
            "zipf",
            caption,
            ("parameter", "value"),
            [(name, parameter.value) for name, parameter in zip("abc", law, strict=True)],
        ),
    ]


def coverage(study: Study) -> list[Block]:
    """Show how many signs cover 80% of all signs, beginners and enders, and which begin and end texts."""
    first, last = counting.edge_counts(study.corpus)
    kinds: dict[str, tuple[Ints, str]] = {
        "signs": (study.counts, "69"),
        "beginners": (first, "82"),
        "enders": (last, "23"),
    }
    needed = {name: counting.signs_for(counts) for name, (counts, _) in kinds.items()}
    for name, (_, paper) in kinds.items():
        study.compare(f"{name}_for_80", f"{name.capitalize()} that cover 80%", needed[name], paper)
    signs = counting.ranked(study.counts)[:1000]
    rows = study.after(signs)
    begins = rows[-1, :-1]
    ends = np.zeros(len(first))
    ends[signs] = rows[:-1, -1] * study.counts[signs] / study.counts.sum()
    # Smoothing lifts any common sign, even where it has never been seen.
    attested = {"beginners": begins * (first > 0), "enders": ends * (last > 0)}
    for (key, values), paper in zip(attested.items(), ("267 391 293", "342 176 211"), strict=True):
        study.compare(f"top_{key}", f"Likeliest {key}", str(study.text(counting.ranked(values)[:3])), paper)

    def cumulative(canvas: plots.Canvas) -> None:
        (axes,) = canvas.panels()
        axes.axhline(0.8, color=plots.GREY, linestyle=":")
        for (name, (counts, _)), colour, line in zip(kinds.items(), plots.COLOURS, ("-", "--", "-."), strict=False):
            shares = counting.cumulative_share(counts)
            axes.plot(np.arange(len(shares)) + 1, shares, line, color=colour, label=f"{name}: {needed[name]} reach 80%")
        plots.label(axes, "number of signs, commonest first", "share covered")
        axes.legend(loc="lower right")

    def edges(canvas: plots.Canvas) -> None:
        for axes, values, title in zip(
            canvas.panels(1, 2), attested.values(), ("P(a | start)", "P(a, end)"), strict=True
        ):
            canvas.sign_bars(axes, study.names, values, 10, title)

    table = [
        (study.text([sign]), first[sign], begins[sign], last[sign], ends[sign])
        for sign in counting.ranked(first + last)
    ]
    return [
        f"It takes {needed['beginners']} signs to begin 80% of the texts, and {needed['enders']} to end 80% of them.",
        Figure(
            "coverage",
            "The share of all signs, of beginners and of enders that the commonest cover.",
            cumulative,
            (7, 3),
        ),
        Figure(
            "beginners_enders",
            "The attested beginners and enders that the smoothed bigram finds likeliest.",
            edges,
            (7, 2.5),
        ),
        Table(
            "beginners_enders",
            "Signs at the edges of texts.",
            ("sign", "begins", "P(a | start)", "ends", "P(a, end)"),
            table,
            8,
        ),
    ]
