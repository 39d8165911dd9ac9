"""Does the corpus need a grammar? And the grammar's rules and trees."""

import math
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from indus_prob.analysis import grammars
from indus_prob.analysis.grammars import Contest
from indus_prob.analysis.splits import Split
from indus_prob.analysis.structure import known_trees, score_brackets
from indus_prob.corpus.corpus import Corpus
from indus_prob.corpus.gaps import escape
from indus_prob.distributions.trees import Parse, Span
from indus_prob.errors import InputError, NotApplicable
from indus_prob.families.pcfg.model import ContextFree
from indus_prob.report import plots
from indus_prob.report.document import Block, Figure, Report, Signs, Table, in_prose
from indus_prob.studies.context import Run, listed

_MOST_DRAWN = 6
_MOST_PARSED = 100
_TYPICAL_LENGTH = 6
_SURE = 0.9
_ORDERS = (2, 3, 4)
REFINED = "refined.pcfg"
LEARNT = "learnt.pcfg"
_UNDERIVED = (
    "A figure for the derived texts alone would flatter any grammar that rejects some. For a finite one, add rules "
    "with '?' that derive any text."
)


class GrammarTest(NamedTuple):
    """A grammar and its rival HMM, trained on one corpus, and how the grammar did on its held-out texts."""

    grammar: Any
    hmm: Any
    contest: Contest
    agreement: float
    """The F1 of two restarts' brackets, or NaN if there is none to compare."""


def run(job: Run) -> Report:
    """Train on all folds but the first, and test and parse the first."""
    job.require_family("pcfg")
    corpus = job.whole
    split = job.splits(corpus)[0]
    held_out = corpus.select(split.test)
    test = _test_grammar(job, corpus, split)
    model = test.grammar
    perplexities, rival, _ = test.contest
    derived = model.log_prob(held_out).isfinite()

    report = Report(f"A grammar of {corpus.name}", notes=list(model.notes))
    report.record("perplexity", perplexities["grammar"])
    report.metrics |= {"derived_percent": 100 * derived.float().mean().item(), "endless_mass": model.endless_mass}
    report.findings.append(
        f"The grammar derives {derived.sum():,} of {len(held_out):,} held-out texts. Its perplexity is "
        f"{in_prose(perplexities['grammar'])}, and that of the best finite-state model, {rival}, is "
        f"{in_prose(perplexities[rival])}."
    )
    if not derived.all():
        report.findings.append(_UNDERIVED)
    with report.section("Does this corpus need a grammar?") as blocks:
        blocks += _need(job, test, split, report)
    with report.section("Parses") as blocks:
        blocks += _parses(job, model, held_out)
        _add_bracket_findings(model, held_out, report)
    with report.section("Rules") as blocks:
        blocks += _rules(job, model, REFINED if job.config["model"]["grammar"] else LEARNT, report)
    return report


def _test_grammar(job: Run, corpus: Corpus, split: Split) -> GrammarTest:
    training = corpus.select(split.train)
    grammar: Any = job.trainer()(training)
    rivals = {"the HMM": job.trainer({"family": "hmm", **job.config["grammar"]["hmm"]})(training)}
    for order in _ORDERS:
        spec = {"family": "ngram", "order": order, "smoothing": "modified_kneser_ney"}
        rivals[f"the Kneser-Ney {order}-gram"] = job.trainer(spec)(training)
    contest = grammars.contest(grammar, rivals, corpus.select(split.test), job.seed)
    return GrammarTest(grammar, rivals["the HMM"], contest, grammar.restart_agreement)


def _test_controls(job: Run, real: GrammarTest, split: Split, report: Report) -> dict[str, GrammarTest]:
    """Repeat the test on finite-state texts and on a planted grammar's, and add the verdict to the report."""
    rng = np.random.default_rng(job.seed)
    finite_state = _test_grammar(job, grammars.finite_state_control(job.whole, real.hmm, rng), split)
    planted_texts, spans = grammars.grammar_control(job.whole, rng)
    planted = _test_grammar(job, planted_texts, split)
    brackets = planted.grammar.brackets(planted_texts.select(split.test))
    true_brackets = [spans[text] for text in np.flatnonzero(split.test)]
    report.metrics["planted_bracket_recall"] = score_brackets(brackets, true_brackets).recall
    report.metrics["verdict"], finding = _verdict(real.contest, finite_state.contest, planted.contest)
    report.metrics["detectable_gain_percent"] = grammars.detectable_gain(
        real.contest.change, finite_state.contest.change
    )
    report.findings.insert(0, finding)
    return {"finite_state_": finite_state, "planted_": planted}


def _need(job: Run, real: GrammarTest, split: Split, report: Report) -> list[Block]:
    """Show the test on the corpus beside the controls. The keys of `tests` begin the names of their metrics."""
    corpus = job.whole
    tests = {"": real}
    if job.config["model"]["grammar"] or not job.config["grammar"]["controls"]:
        report.left_out.append(("The controls", "They test a learnt grammar, under grammar.controls=true."))
    else:
        tests |= _test_controls(job, real, split, report)
    labels = {"": corpus.title, "finite_state_": "finite-state control", "planted_": "planted grammar"}
    rows = []
    for key, test in tests.items():
        perplexities, rival, change = test.contest
        report.record(f"{key}perplexity_change", change)
        report.metrics[f"{key}restart_agreement"] = test.agreement
        rows.append(
            [labels[key], perplexities["grammar"].value, perplexities[rival].value, rival, change, test.agreement]
        )
    if np.isfinite(real.agreement):
        report.findings.append(f"Two restarts agree on {real.agreement:.0f}% of their brackets.")

    def draw(canvas: plots.Canvas) -> None:
        (axes,) = canvas.panels()
        plots.forest(axes, {labels[key]: test.contest.change for key, test in tests.items()}, zero=0)
        plots.label(axes, "change in perplexity from the best finite-state model to the grammar, %")

    columns = ("texts", "grammar", "best rival", "which is", "change, %", "restarts agree, F1")
    return [
        f"The grammar is held against an HMM and modified Kneser-Ney n-grams on {split.test.sum():,} held-out texts. "
        "The same test is run on two controls with the corpus's size, lengths and signs: one drawn from the corpus's "
        "own HMM, which needs no grammar, and one from a grammar of nested pairs, which does. The intervals are paired "
        "95% bootstrap intervals over distinct texts, and leave out the variation of training.",
        Figure("need", "Below zero, the grammar is the better.", draw, (7, 1.8), corpus.synthetic),
        Table("need", "Held-out perplexities.", columns, rows, synthetic=corpus.synthetic),
        Table("rivals", "Every model, on the corpus.", ("model", "perplexity"), [*real.contest.perplexities.items()]),
        "Restarts also agree by chance on short texts, and wherever they lean to one side. The finite-state control "
        "shows how far. The better half of the restarts are compared, on training texts.",
    ]


def _verdict(real: Contest, finite_state: Contest, planted: Contest) -> tuple[str, str]:
    """Return the verdict on whether the corpus needs a grammar, as a word and as a finding."""
    change = f"changes held-out perplexity by {in_prose(real.change, unit='%')}"
    if real.won and real.change.high < finite_state.change.value:
        return "needed", (
            f"The corpus is better described by a grammar, which {change}, against "
            f"{in_prose(finite_state.change.value, unit='%')} on finite-state texts."
        )
    if real.won:
        return "unclear", (
            f"There is no evidence for a grammar: it {change}, but by "
            f"{in_prose(finite_state.change, unit='%')} on texts that are known to be finite-state."
        )
    if planted.won:
        detectable = grammars.detectable_gain(real.change, finite_state.change)
        return "not detected", (
            f"The test finds no grammar in the corpus: one {change}, and by "
            f"{in_prose(finite_state.change.value, '+.1f', '%')} on finite-state texts. It sees a planted grammar "
            f"({in_prose(planted.change, unit='%')}), and would see, four times in five, structure that lowers "
            f"perplexity by {in_prose(detectable, '.0f', '%')}. Of weaker structure it is no evidence either way."
        )
    return "no power", (
        f"The test has no power at this size: it does not see even a planted grammar "
        f"({in_prose(planted.change, unit='%')}). On the corpus a grammar {change}, which says nothing of whether "
        "there is one."
    )


def _add_bracket_findings(model: ContextFree, held_out: Corpus, report: Report) -> None:
    """Say how sure the best brackets are, and score them against the corpus's own trees if it has any."""
    best_brackets = model.brackets(held_out)  # a text that is not derived has none, so its true ones count as missed
    inner_posteriors = [
        posteriors[span]
        for posteriors, brackets, length in zip(model.spans(held_out), best_brackets, held_out.lengths, strict=True)
        for span in brackets - {(0, length)}
    ]
    if inner_posteriors:
        sure = 100 * float(np.mean(np.array(inner_posteriors) >= _SURE))
        report.metrics["sure_brackets_percent"] = sure
        report.findings.append(
            f"Of the held-out texts' best brackets, {sure:.0f}% have a posterior of {_SURE} or more."
        )
    try:
        f1 = score_brackets(best_brackets, known_trees(held_out)).f
    except NotApplicable:
        return
    report.metrics["bracket_f1"] = f1
    if math.isnan(f1):
        report.findings.append("Neither the parses nor the corpus's own trees have an inner bracket to score.")
    else:
        report.findings.append(f"Against the corpus's own trees, their F1 is {f1:.1f}.")


def _parses(job: Run, model: ContextFree, held_out: Corpus) -> list[Block]:
    """Parse the texts that the config names, or else the held-out ones that are nearest a typical length."""
    typical_first = np.argsort(np.abs(held_out.lengths - _TYPICAL_LENGTH), kind="stable")
    parses = model.parse(listed(job.config["grammar"]["texts"]) or held_out.select(typical_first[:_MOST_PARSED]))
    blocks: list[Block] = [
        "A best parse is the likeliest of many. Beside each bracket stands its posterior: the share of all parses, in "
        "all restarts, that have it. In a learnt grammar, P3_7 is phrase 7 of restart 3, and C3_7 is a class of signs."
    ]
    derived = [parse for parse in parses if parse.tree]
    drawn = [(parse, _span_posteriors(model, parse)) for parse in derived[:_MOST_DRAWN]]
    if drawn:
        caption = f"Best parses, read from {'right to left' if job.glyphs.font else 'left to right'}."
        size = (7, 2.5 * math.ceil(len(drawn) / 2))
        blocks.append(Figure("trees", caption, partial(_draw_trees, drawn), size, held_out.synthetic))
    rows = [(parse.id, Signs(parse.text), str(parse.tree or "none"), parse.probability) for parse in parses]
    return [*blocks, Table("parses", "Best parses.", ("id", "text", "tree", "share"), rows, 6, held_out.synthetic)]


def _draw_trees(drawn: list[tuple[Parse, dict[Span, float]]], canvas: plots.Canvas) -> None:
    for axes, (parse, posteriors) in zip(canvas.wrapped_panels(len(drawn), 2), drawn, strict=True):
        plots.draw_tree(canvas, axes, parse.tree, posteriors)
        axes.set_title(f"Text {parse.id}: this tree has {parse.probability:.1%}")


def _span_posteriors(model: ContextFree, parse: Parse) -> dict[Span, float]:
    return model.spans(" ".join(map(escape, parse.tree.signs)))[0] if parse.tree else {}


def _rules(job: Run, model: ContextFree, name: str, report: Report) -> list[Block]:
    """Save the grammar as `name` in the job's folder, and list its rules."""
    try:
        rules = model.pruned()
    except InputError as error:
        raise NotApplicable(str(error)) from error
    model.save(job.folder / name)
    report.written.append(name)
    caption = f"The refined rules, which are also in {name}."
    if name == LEARNT:
        least = job.config["grammar"]["least_probability"]
        caption = (
            f"The best restart, pruned to the {len(rules):,} rules that it uses twice or more. They are in {name}, to "
            f"edit and load again; here are those with a probability of {least} or more."
        )
        rules = [rule for rule in rules if rule.probability >= least]
    rows = [(str(rule).rpartition(" [")[0], rule.probability) for rule in rules]
    return [Table("rules", caption, ("rule", "probability"), rows, 60, job.whole.synthetic)]
