"""Does the corpus need a grammar? And the grammar's rules and trees."""

from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from indus_prob.analysis import grammars
from indus_prob.analysis.grammars import Contest
from indus_prob.analysis.splits import Split
from indus_prob.analysis.structure import known_trees, score_brackets
from indus_prob.corpus.corpus import Corpus
from indus_prob.corpus.gaps import escape
from indus_prob.distributions.trees import Parse, Span, surest_brackets
from indus_prob.errors import InputError, NotApplicable
from indus_prob.families.pcfg.model import ContextFree
from indus_prob.report import plots
from indus_prob.report.document import Block, Figure, Report, Signs, Table, shown
from indus_prob.studies.context import Run

_DRAWN, _MOST_PARSED = 6, 100
_SURE = 0.9
_ORDERS = (2, 3, 4)
REFINED, LEARNT = "refined.pcfg", "learnt.pcfg"
_UNDERIVED = (
    "A figure for the derived texts alone would flatter any grammar that rejects some. For a finite one, add rules "
    "with '?' that derive any text."
)


class Trial(NamedTuple):
    """The test, on one corpus."""

    grammar: Any
    hmm: Any
    contest: Contest
    agreement: float


def run(job: Run) -> Report:
    """Train on all folds but the first, and test and parse the first."""
    job.require_family("pcfg")
    corpus, written = job.whole, job.config["model"]["grammar"]
    split = job.splits(corpus)[0]
    trial, held = _try(job, corpus, split), corpus.select(split.test)
    model, derived = trial.grammar, trial.grammar.log_prob(held).isfinite()
    report = Report(f"A grammar of {corpus.name}", notes=list(model.notes))
    report.record("perplexity", trial.contest.perplexities["grammar"])
    report.metrics |= {"derived_percent": 100 * derived.float().mean().item(), "endless_mass": model.endless_mass}
    report.findings.append(
        f"The grammar derives {derived.sum():,} of {len(held):,} held-out texts. Its perplexity is "
        f"{shown(trial.contest.perplexities['grammar'])}, and that of the best finite-state model, "
        f"{trial.contest.rival}, is {shown(trial.contest.perplexities[trial.contest.rival])}."
    )
    if not derived.all():
        report.findings.append(_UNDERIVED)
    with report.section("Does this corpus need a grammar?") as blocks:
        blocks += _need(job, trial, split, report)
    with report.section("Parses") as blocks:
        blocks += _parses(job, model, held, report)
    with report.section("Rules") as blocks:
        blocks += _rules(job, model, REFINED if written else LEARNT, report)
    return report


def _try(job: Run, corpus: Corpus, split: Split) -> Trial:
    known, held = corpus.select(split.train), corpus.select(split.test)
    grammar: Any = job.trainer()(known)
    rivals = {"the HMM": job.trainer({"family": "hmm", **job.config["grammar"]["hmm"]})(known)}
    for order in _ORDERS:
        spec = {"family": "ngram", "order": order, "smoothing": "modified_kneser_ney"}
        rivals[f"the Kneser-Ney {order}-gram"] = job.trainer(spec)(known)
    contest = grammars.contest(grammar, rivals, held, job.seed)
    return Trial(grammar, rivals["the HMM"], contest, grammar.restart_agreement)


def _need(job: Run, trial: Trial, split: Split, report: Report) -> list[Block]:
    corpus, trials = job.whole, {"": trial}
    if job.config["model"]["grammar"] or not job.config["grammar"]["controls"]:
        report.left_out.append(("The controls", "They test a learnt grammar, under grammar.controls=true."))
    else:
        rng = np.random.default_rng(job.seed)
        trials["finite_state_"] = _try(job, grammars.finite_state_control(corpus, trial.hmm, rng), split)
        planted, spans = grammars.grammar_control(corpus, rng)
        trials["planted_"] = _try(job, planted, split)
        found = trials["planted_"].grammar.brackets(planted.select(split.test))
        true = [spans[text] for text in np.flatnonzero(split.test)]
        report.metrics["planted_bracket_recall"] = score_brackets(found, true).recall
        report.metrics["verdict"], verdict = _verdict(*(own.contest for own in trials.values()))
        report.findings.insert(0, verdict)
    labels = {"": corpus.title, "finite_state_": "finite-state control", "planted_": "planted grammar"}
    rows = []
    for key, own in trials.items():
        report.record(f"{key}perplexity_change", own.contest.change)
        report.metrics[f"{key}restart_agreement"] = own.agreement
        perplexities = [own.contest.perplexities[name].value for name in ("grammar", own.contest.rival)]
        rows.append([labels[key], *perplexities, own.contest.rival, own.contest.change, own.agreement])
    if np.isfinite(trial.agreement):
        report.findings.append(f"Two restarts agree on {trial.agreement:.0f}% of their brackets.")

    def draw(canvas: plots.Canvas) -> None:
        (axes,) = canvas.panels()
        plots.forest(axes, {labels[key]: own.contest.change for key, own in trials.items()}, zero=0)
        plots.label(axes, "change in perplexity from the best finite-state model to the grammar, %")

    columns = ("texts", "grammar", "best rival", "which is", "change, %", "restarts agree, F1")
    return [
        f"The grammar is held against an HMM and modified Kneser-Ney n-grams on {split.test.sum():,} held-out texts. "
        "The same test is run on two controls with the corpus's size, lengths and signs: one drawn from the corpus's "
        "own HMM, which needs no grammar, and one from a grammar of nested pairs, which does. The intervals are paired "
        "95% bootstrap intervals over texts, and leave out the variation of training.",
        Figure("need", "Below zero, the grammar is the better.", draw, (7, 1.8), corpus.synthetic),
        Table("need", "Held-out perplexities.", columns, rows, synthetic=corpus.synthetic),
        Table("rivals", "Every model, on the corpus.", ("model", "perplexity"), [*trial.contest.perplexities.items()]),
        "Restarts also agree by chance on short texts, and wherever they lean to one side. The finite-state control "
        "shows how far. The better half of the restarts are compared, on training texts.",
    ]


def _verdict(real: Contest, finite_state: Contest, planted: Contest) -> tuple[str, str]:
    change = f"changes held-out perplexity by {shown(real.change)}%"
    if real.won and real.change.high < finite_state.change.value:
        return "needed", (
            f"The corpus is better described by a grammar, which {change}, against "
            f"{shown(finite_state.change.value)}% on finite-state texts."
        )
    if real.won:
        return "unclear", (
            f"There is no evidence for a grammar: it {change}, but by {shown(finite_state.change)}% on texts that are "
            "known to be finite-state."
        )
    if planted.won:
        return "not needed", (
            f"The corpus shows no need for a grammar, which {change}. The test does see a planted grammar of nested "
            f"pairs ({shown(planted.change)}%), but it could miss a weaker one."
        )
    return "no power", (
        f"The test has no power at this size: it does not see even a planted grammar ({shown(planted.change)}%). On "
        f"the corpus a grammar {change}, which says nothing of whether there is one."
    )


def _parses(job: Run, model: ContextFree, held: Corpus, report: Report) -> list[Block]:
    asked = job.config["grammar"]["texts"]
    texts = [str(text) for text in (asked if isinstance(asked, list) else [asked])]
    parses = model.parse(texts or held.select(np.argsort(np.abs(held.lengths - 6), kind="stable")[:_MOST_PARSED]))
    posteriors = [_spans_of(model, parse) for parse in parses]
    drawn = [(parse, spans) for parse, spans in zip(parses, posteriors, strict=True) if parse.tree][:_DRAWN]
    surest = [(spans, surest_brackets(spans)) for spans in model.spans(held)]
    inner = [spans[span] for (spans, own), n in zip(surest, held.lengths, strict=True) for span in own - {(0, n)}]
    if inner:
        report.metrics["sure_brackets_percent"] = sure = 100 * float(np.mean(np.array(inner) >= _SURE))
        report.findings.append(
            f"Of the held-out texts' best brackets, {sure:.0f}% have a posterior of {_SURE} or more."
        )
    with suppress(NotApplicable):
        report.metrics["bracket_f1"] = score = score_brackets([own for _, own in surest], known_trees(held)).f
        report.findings.append(f"Against the corpus's own trees, their F1 is {score:.1f}.")

    def draw(canvas: plots.Canvas) -> None:
        panels = canvas.panels(-(-len(drawn) // 2), 2)
        for axes in panels:
            axes.set_axis_off()
        for axes, (parse, spans) in zip(panels, drawn, strict=False):
            plots.draw_tree(canvas, axes, parse.tree, spans)
            axes.set_title(f"Text {parse.id}: this tree has {parse.probability:.1%}")

    blocks: list[Block] = [
        "A best parse is the likeliest of many. Beside each bracket stands its posterior: the share of all parses, in "
        "all restarts, that have it. In a learnt grammar, P3_7 is phrase 7 of restart 3, and C3_7 is a class of signs."
    ]
    if drawn:
        caption = f"Best parses, read from {'right to left' if job.glyphs.font else 'left to right'}."
        blocks.append(Figure("trees", caption, draw, (7, 2.5 * -(-len(drawn) // 2)), held.synthetic))
    rows = [(parse.id, Signs(parse.text), str(parse.tree or "none"), parse.probability) for parse in parses]
    return [*blocks, Table("parses", "Best parses.", ("id", "text", "tree", "share"), rows, 6, held.synthetic)]


def _spans_of(model: ContextFree, parse: Parse) -> dict[Span, float]:
    return model.spans(" ".join(map(escape, parse.tree.signs)))[0] if parse.tree else {}


def _rules(job: Run, model: ContextFree, name: str, report: Report) -> list[Block]:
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
