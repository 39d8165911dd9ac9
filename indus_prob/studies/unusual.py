"""Held-out surprisal by site and object type."""

import numpy as np

from indus_prob.analysis.evaluation import cross_validate
from indus_prob.analysis.intervals import Ratio
from indus_prob.analysis.splits import Split
from indus_prob.analysis.surprisal import compare_group
from indus_prob.corpus.cleaning import matching
from indus_prob.errors import InputError, NotApplicable
from indus_prob.report import plots
from indus_prob.report.document import Block, Figure, Report, Signs, Table, in_prose, shown_p
from indus_prob.studies.context import Run

_DRAWS = 9_999
_GROUP_DRAWS = 999


def run(job: Run) -> Report:
    """Find which texts, and which groups of them, a model that has not seen them expects least."""
    corpus = job.whole
    result = cross_validate(job.trainer(), corpus, job.splits(corpus))
    bits = result.measures["bits"]
    report = Report(f"Unusual texts in {corpus.name}", notes=result.notes)
    overall = report.record_outcomes("bits", result.outcomes("bits", "bits"), job.seed)
    report.findings.append(f"Under the {job.describe_model()}, a held-out symbol costs {in_prose(overall)} bits.")
    with report.section("Texts from West Asia") as blocks:
        blocks += _west_asia(job, report)
    for column in job.config["unusual"]["by"]:
        with report.section(f"By {column.replace('_', ' ')}") as blocks:
            blocks += _by_group(job, column, bits)
    with report.section("The least expected texts") as blocks:
        caption = "A rare sign is enough to put a short text near the top, and so is a misreading."
        blocks.append(_text_table(job, "texts", caption, bits, np.arange(len(corpus))))
    return report


def _text_table(job: Run, name: str, caption: str, bits: Ratio, texts: np.ndarray) -> Table:
    """List some texts, the most surprising first."""
    corpus = job.whole
    surprisal = bits.amounts / bits.units
    columns = [column for column in job.config["unusual"]["by"] if column in corpus.metadata]
    rows = [
        [corpus.ids[text], Signs(corpus[text]), surprisal[text], *(corpus.metadata[column][text] for column in columns)]
        for text in texts[np.argsort(-surprisal[texts], kind="stable")]
    ]
    return Table(name, caption, ("id", "text", "bits per symbol", *columns), rows, 20, corpus.synthetic)


def _west_asia(job: Run, report: Report) -> list[Block]:
    """Test whether the texts from West Asia are more surprising than others, under a model that has seen none."""
    corpus = job.whole
    condition = job.config["corpus"]["west_asia"]
    if not condition:
        raise NotApplicable(
            "The corpus does not say which texts those are. Use corpus=m77 or icit, or set corpus.west_asia."
        )
    try:
        foreign = matching(corpus, condition)
    except InputError as error:
        raise NotApplicable(f"No texts are left for {condition}. {error}") from error
    splits = [Split(train & ~foreign, test) for train, test in job.splits(corpus)]
    bits = cross_validate(job.trainer(), corpus, splits).measures["bits"]
    test = compare_group(bits, foreign, _DRAWS, job.seed)
    estimate = bits.select(foreign).estimate(job.seed)
    report.record("west_asia_bits", estimate)
    report.metrics |= {
        "west_asia_texts": int(foreign.sum()),
        "west_asia_expected_bits": test.expected_bits,
        "west_asia_p_value": test.p_value,
    }
    finding = (
        f"The {foreign.sum()} texts from West Asia cost {in_prose(estimate)} bits per symbol, against "
        f"{in_prose(test.expected_bits)} for other texts of the same lengths ({shown_p(test.p_value, _DRAWS)})."
    )
    report.findings.append(finding)
    return [
        "Rao et al. (PNAS 2009) found that texts from West Asia are improbable under a model of the Indus texts. "
        f"Here every text is scored by a model that has seen neither it nor any text with {condition}. {finding}",
        "The test permutes distinct texts of equal length. It shows that the texts differ, and not why: another "
        "language, other names, another period or kind of object, and poorer readings would all do the same.",
        _text_table(job, "west_asia", "The texts from West Asia.", bits, np.flatnonzero(foreign)),
    ]


def _by_group(job: Run, column: str, bits: Ratio) -> list[Block]:
    """Test each value of a metadata column against the rest of the corpus."""
    values = job.whole.metadata.get(column)
    least = job.config["unusual"]["least_texts"]
    if values is None:
        raise NotApplicable(f"{job.whole.name} has no column {column}.")
    groups = {name or "(not given)": values == name for name in sorted(set(values))}
    large = {name: members for name, members in groups.items() if least <= members.sum() < len(members)}
    if not large:
        raise NotApplicable(f"No value of {column} sets {least} or more texts apart from the rest.")
    most_surprising_first = sorted(large, key=lambda name: -bits.select(large[name]).value)
    estimates = {name: bits.select(large[name]).estimate(job.seed) for name in most_surprising_first}
    tests = {name: compare_group(bits, large[name], _GROUP_DRAWS, job.seed) for name in estimates}
    rows = [
        (name, large[name].sum(), estimates[name], test.expected_bits, shown_p(test.p_value, _GROUP_DRAWS, len(tests)))
        for name, test in tests.items()
    ]

    def draw(canvas: plots.Canvas) -> None:
        (axes,) = canvas.panels()
        plots.forest(
            axes, {f"{name[:30]} ({large[name].sum():,})": value for name, value in estimates.items()}, zero=bits.value
        )
        plots.label(axes, "bits per symbol")

    return [
        "The model is trained on all groups together, so the largest groups set what is expected. "
        f"Groups left out because they have fewer than {least} texts: {len(groups) - len(large)}.",
        Figure(
            f"by_{column}",
            "Held-out surprisal with 95% intervals. The line is the whole corpus.",
            draw,
            (7, 0.9 + 0.2 * len(large)),
        ),
        Table(
            f"by_{column}",
            "The p-value is one-sided, and is multiplied by the number of groups.",
            (column, "texts", "bits per symbol", "others of the same lengths", "p"),
            rows,
        ),
    ]
