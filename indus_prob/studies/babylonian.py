"""The test of Fetaya et al. (2020): one token is hidden in each of some Late Babylonian lines, and restored."""

import time

import numpy as np
from numpy.typing import ArrayLike

from indus_prob.analysis.deletion import Deletions, delete_signs
from indus_prob.analysis.intervals import Estimate, Ratio
from indus_prob.arrays import Bools, Floats, Ints
from indus_prob.corpus.corpus import Corpus
from indus_prob.corpus.readers.babylonian import BREAK_TOKEN, read_ranks
from indus_prob.corpus.registry import DATASETS
from indus_prob.encoding import encode
from indus_prob.errors import InputError, check_choice, check_whole
from indus_prob.report import plots
from indus_prob.report.document import Figure, Report, Table, shown, shown_percent
from indus_prob.studies.context import Run

_LEAST_TOKENS = 10
_PUBLISHED_POSITION = 5
_LAST_RANK = 100
"""Their ranks end here, so for both models a later one adds nothing to the mean reciprocal rank."""
_MEASURES = {"top_1": "top-1, %", "top_5": "top-5, %", "top_10": "top-10, %", "mrr": "mean reciprocal rank"}
_THEIRS = "the LSTM of Fetaya et al."
_UNLIKE = (
    "The two are not asked quite the same. Our models score a line's end and theirs does not, and theirs ranks only "
    "the 100 tokens that are likeliest after the four before the gap."
)

Measures = dict[str, Ratio]


def run(job: Run) -> Report:
    """Train the config's model on the training lines, and rank the hidden token of each test line."""
    spec = job.config["babylonian"]
    check_choice("babylonian.lines", spec["lines"], ("ranked", "valid", "test"))
    check_whole("babylonian.position", spec["position"], 1, _LEAST_TOKENS)
    lines = _test_lines(job, spec["lines"])
    hidden = lines.offsets[:-1] + spec["position"] - 1
    is_published = spec["lines"] == "ranked" and spec["position"] == _PUBLISHED_POSITION
    their_ranks = read_ranks(DATASETS["babylonian"].require(), len(lines)) if is_published else None

    began = time.process_time()
    model = job.trainer()(job.corpus)
    trained = time.process_time()
    deletions = delete_signs(model, lines, hidden)
    seconds = {"training": trained - began, "restoring": time.process_time() - trained}

    report = Report("Restoring Late Babylonian", notes=list(model.notes))
    report.metrics["lines"] = len(lines)
    _, distinct_lines = encode(lines, lines.signs).distinct()
    our_hits = _hits_by_rank(deletions)
    ours = _measures(our_hits, distinct_lines)
    name = f"the {job.describe_model()}"
    rows = {name: _record(report, "", ours, job.seed)}
    report.findings.append(f"On {len(lines):,} hidden tokens, {name} has {_in_words(rows[name])}.")
    if their_ranks is not None:
        theirs = _measures(their_ranks[:, None] <= np.arange(1, _LAST_RANK + 1), distinct_lines)
        rows |= _compare(report, ours, theirs, job.seed)

    with report.section("Ranks of the hidden tokens") as blocks:
        blocks += [
            f"Token {spec['position']} of each line of {lines.name} is hidden. A token that the model never saw is a "
            "miss, and a tie earns its fair share. Intervals are 95% bootstrap intervals over the "
            f"{distinct_lines.max() + 1:,} distinct lines, and do not include the variation of training. Training "
            f"took {seconds['training']:,.0f} s of processor time, and restoring {seconds['restoring']:,.0f} s.",
            _table(rows),
            _figure({label: estimates["top_1"] for label, estimates in rows.items() if label in (name, _THEIRS)}),
            _table_of_lines(lines, hidden, deletions, our_hits, their_ranks),
        ]
    return report


def _test_lines(job: Run, part: str) -> Corpus:
    """Return the lines of a part that are like the ranked ones, which have ten or more tokens and no break."""
    lines = job.read(f"babylonian:{part}")
    has_break = lines.holding(lines.codes == lines.signs.ids.get(BREAK_TOKEN, -1))
    is_usable = (lines.lengths >= _LEAST_TOKENS) & ~has_break
    if not is_usable.any():
        raise InputError(f"{lines.name} has no line to test on. Get it again with `indus-prob data fetch babylonian`.")
    return lines.select(is_usable).unnamed()


def _hits_by_rank(deletions: Deletions) -> Floats:
    """Return `[lines, ranks]`: whether the truth is among the first candidate, the first two, and so on."""
    return np.column_stack([deletions.hits(rank) for rank in range(1, _LAST_RANK + 1)])


def _measures(hits: Floats | Bools, distinct_lines: Ints) -> Measures:
    """Add the hits up by distinct line, since the copies of a line are not independent tests."""
    at_rank = np.diff(hits.astype(np.float64), axis=1, prepend=0)
    by_line = {f"top_{rank}": hits[:, rank - 1] for rank in (1, 5, 10)}
    by_line["mrr"] = at_rank @ (1 / np.arange(1, _LAST_RANK + 1))

    def totals(values: ArrayLike) -> Floats:
        return np.bincount(distinct_lines, values).astype(np.float64)

    return {key: Ratio(totals(values), totals(np.ones(len(hits)))) for key, values in by_line.items()}


def _record(report: Report, prefix: str, measures: Measures, seed: int) -> dict[str, Estimate]:
    estimates = {key: ratio.estimate(seed) if key == "mrr" else ratio.percent(seed) for key, ratio in measures.items()}
    for key, estimate in estimates.items():
        report.record(prefix + key, estimate)
    return estimates


def _compare(report: Report, ours: Measures, theirs: Measures, seed: int) -> dict[str, dict[str, Estimate]]:
    """Record their figures and the paired differences, and say which of those are beyond chance."""
    published = _record(report, "published_", theirs, seed)
    leads = {}
    verdicts = []
    for key, heading in _MEASURES.items():
        lead = ours[key].minus(theirs[key]).estimate(seed)
        leads[key] = lead = lead if key == "mrr" else lead.map(lambda share: 100 * share)
        report.record(f"lead_{key}", lead)
        verdict = (
            "ahead beyond chance" if lead.low > 0 else "behind beyond chance" if lead.high < 0 else "within chance"
        )
        verdicts.append(f"{heading.removesuffix(', %')} {shown(lead)}, {verdict}")
    report.findings += [
        f"The published ranks give {_THEIRS} {_in_words(published)}.",
        f"Ours less theirs, paired: {'; '.join(verdicts)}.",
        _UNLIKE,
    ]
    return {_THEIRS: published, "ours less theirs, paired": leads}


def _in_words(estimates: dict[str, Estimate]) -> str:
    return (
        f"a top-1 of {shown_percent(estimates['top_1'])}, a top-5 of {shown_percent(estimates['top_5'])} and a mean "
        f"reciprocal rank of {shown(estimates['mrr'])}"
    )


def _table(rows: dict[str, dict[str, Estimate]]) -> Table:
    cells = [(label, *estimates.values()) for label, estimates in rows.items()]
    return Table("ranks", "How high the true token is ranked.", ("model", *_MEASURES.values()), cells, latex=True)


def _figure(top_1: dict[str, Estimate]) -> Figure:
    def draw(canvas: plots.Canvas) -> None:
        (axes,) = canvas.panels()
        plots.forest(axes, top_1)
        plots.label(axes, _MEASURES["top_1"])

    return Figure("top_1", "How often the true token is first.", draw, (7, 1.6))


def _table_of_lines(lines: Corpus, hidden: Ints, deletions: Deletions, hits: Floats, theirs: Floats | None) -> Table:
    """List each line with its ranks. In a tie, ours is the last of the ranks that are shared."""
    ours = np.where(hits[:, -1] == 1, (hits < 1).sum(1) + 1, np.inf)
    columns = {
        "line": list(lines),
        "hidden": [lines.signs.signs[code] for code in lines.codes[hidden]],
        "probability": deletions.truth.tolist(),
    }
    for heading, ranks in (("rank", ours), ("published rank", theirs)):
        if ranks is not None:
            columns[heading] = [int(rank) if rank <= _LAST_RANK else None for rank in ranks]
    rows = list(zip(*columns.values(), strict=True))
    return Table("lines", f"Each line. A rank past {_LAST_RANK} is blank.", tuple(columns), rows, shown=10)
