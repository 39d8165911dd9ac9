"""How much context do the texts show?"""

import numpy as np

from indus_prob.analysis.evaluation import cross_validate
from indus_prob.analysis.intervals import Estimate
from indus_prob.analysis.order import beyond_pairs, criteria
from indus_prob.analysis.splits import Split
from indus_prob.corpus.cleaning import clean, repeated
from indus_prob.corpus.surrogate import shuffle_keeping_pairs
from indus_prob.errors import InputError, check_whole
from indus_prob.limits import MAX_ORDER
from indus_prob.progress import track
from indus_prob.report import plots
from indus_prob.report.document import Block, Figure, Report, Table, shown, shown_p
from indus_prob.studies.context import Run

_CONTROLS = 5


def run(job: Run) -> Report:
    """Judge the order of the chain in four ways, which need not agree."""
    spec = job.config["order"]
    check_whole("order.highest", spec["highest"], 2, MAX_ORDER)
    check_whole("order.surrogates", spec["surrogates"], 2)
    if not spec["shares"] or not all(isinstance(share, int | float) and 0 < share <= 1 for share in spec["shares"]):
        raise InputError("order.shares must be a list of numbers above 0 and up to 1, such as [0.5,1].")
    report = Report(f"The order of {job.whole.name}")
    parts = {
        "Held-out perplexity": _held_out,
        "AIC and BIC": _criteria,
        "Learning curves": _learning_curves,
        "Is there structure beyond pairs?": _beyond_pairs,
    }
    for title, part in parts.items():
        with report.section(title) as blocks:
            blocks += part(job, range(1, spec["highest"] + 1), report)
    return report


def _held_out(job: Run, orders: range, report: Report) -> list[Block]:
    splits = job.splits(job.whole)
    synthetic = job.whole.synthetic
    results = {order: cross_validate(job.trainer(order=order), job.whole, splits) for order in orders}
    perplexities = {
        order: report.record_outcomes(f"perplexity_{order}", result.outcomes("bits", "perplexity"), job.seed)
        for order, result in results.items()
    }
    bits = {order: result.measures["bits"] for order, result in results.items()}
    gains = {order: bits[order - 1].minus(bits[order]).estimate(job.seed) for order in orders[1:]}
    best = min(orders, key=lambda order: perplexities[order].value)
    clear = 1
    while clear + 1 in gains and gains[clear + 1].low > 0:
        clear += 1
    report.metrics |= {"best_order": best, "highest_clear_order": clear}
    steps = "Order 2 is no clear gain on order 1."
    if clear > 1:
        steps = (
            f"Each step up to order {clear} is a clear gain, the last of {shown(gains[clear])} bits a symbol; "
            "smoothing alone can give a small one."
        )
    report.findings.append(f"Held-out perplexity is lowest at order {best}. {steps}")

    def draw(canvas: plots.Canvas) -> None:
        (axes,) = canvas.panels()
        plots.curves(axes, {"": perplexities})
        plots.label(axes, "order", "perplexity")

    rows = [(order, perplexities[order], gains.get(order)) for order in orders]
    return [
        f"The smoothing is {job.config['model']['smoothing']}. A gain is clear if its paired 95% interval over "
        "distinct texts is above zero.",
        Figure("perplexity", "Perplexity by order.", draw, (7, 2.8), synthetic),
        Table(
            "perplexity",
            "The same in figures.",
            ("order", "perplexity", "gain on the order below, bits per symbol"),
            rows,
            synthetic=synthetic,
        ),
    ]


def _criteria(job: Run, orders: range, report: Report) -> list[Block]:
    fits = [criteria(job.whole, order) for order in orders]
    scores = {
        "aic": [fit.aic(fit.parameters) for fit in fits],
        "bic": [fit.bic(fit.parameters) for fit in fits],
        "lenient_aic": [fit.aic(fit.nonzero_parameters) for fit in fits],
        "lenient_bic": [fit.bic(fit.nonzero_parameters) for fit in fits],
    }
    best = {key: orders[int(np.argmin(values))] for key, values in scores.items()}
    rows = [
        [fit.order, fit.log_likelihood, fit.parameters, aic, bic, fit.nonzero_parameters, lenient_aic, lenient_bic]
        for fit, aic, bic, lenient_aic, lenient_bic in zip(fits, *scores.values(), strict=True)
    ]
    report.metrics |= {f"{key}_order": order for key, order in best.items()}
    report.findings.append(
        f"AIC chooses order {best['aic']} and BIC order {best['bic']}; with only seen n-grams counted as parameters, "
        f"{best['lenient_aic']} and {best['lenient_bic']}."
    )
    columns = ("order", "log likelihood", "parameters", "AIC", "BIC", "seen n-grams only", "lenient AIC", "lenient BIC")
    return [
        "Both judge the unsmoothed chain, and assume many more events than parameters. The textbook count gives each "
        "seen context a parameter for every seen symbol but one, which in a sparse table is severe. Counting only "
        "seen n-grams is lenient, since it treats the zeros as known. Where the two disagree, trust the held-out "
        "figures.",
        Table(
            "criteria",
            f"Lower is better. There are {fits[0].events:,} events.",
            columns,
            rows,
            synthetic=job.whole.synthetic,
        ),
    ]


def _learning_curves(job: Run, orders: range, report: Report) -> list[Block]:
    corpus = job.whole
    splits = job.splits(corpus)
    priority = np.random.default_rng(job.seed).permutation(len(corpus))
    series: dict[str, dict[int, Estimate]] = {f"order {order}": {} for order in orders}
    for share in track(sorted(job.config["order"]["shares"]), "Learning curves"):
        smaller = [Split(train & (priority <= np.quantile(priority[train], share)), test) for train, test in splits]
        size = round(np.mean([split.train.sum() for split in smaller]))
        for order, points in zip(orders, series.values(), strict=True):
            points[size] = cross_validate(job.trainer(order=order), corpus, smaller).perplexity(job.seed)

    def draw(canvas: plots.Canvas) -> None:
        (axes,) = canvas.panels()
        plots.curves(axes, series)
        plots.label(axes, "training texts", "perplexity")
        canvas.legend()

    rows = [[size, *(points[size] for points in series.values())] for size in series["order 1"]]
    return [
        "A curve that is still falling means that more texts would help, and might favour a higher order.",
        Figure(
            "learning_curves",
            "Held-out perplexity against the size of the training set.",
            draw,
            synthetic=corpus.synthetic,
        ),
        Table("learning_curves", "The same in figures.", ("training texts", *series), rows, synthetic=corpus.synthetic),
    ]


def _beyond_pairs(job: Run, orders: range, report: Report) -> list[Block]:
    corpus = job.whole
    draws = job.config["order"]["surrogates"]
    test = beyond_pairs(corpus, draws, job.seed + 1)
    report.metrics |= {
        "beyond_pairs_g2": test.g2,
        "beyond_pairs_p_value": test.p_value,
        "beyond_pairs_excess": test.excess,
    }
    finding = (
        f"Triplets add G² = {test.g2:,.0f} to pairs, against {test.null.mean():,.0f} ± {test.null.std():,.0f} in "
        f"corpora with the same pairs ({shown_p(test.p_value, len(test.null))})."
    )
    report.findings.append(finding)
    caveat = "Copies of a text count as structure here, and this corpus has some."
    if not repeated(corpus).any():
        rng = np.random.default_rng(job.seed)
        controls = (clean(shuffle_keeping_pairs(corpus, rng), ["repeated"]).corpus for _ in range(_CONTROLS))
        excess = float(np.mean([beyond_pairs(control, min(draws, 40), job.seed + 1).excess for control in controls]))
        report.metrics["beyond_pairs_control_excess"] = excess
        caveat = "This corpus has no repeated text, as no chain's output would."
        if np.isnan([excess, test.excess]).any():
            caveat += " Its surrogates vary too little to show what removing the repeats does."
        else:
            caveat += (
                " Removing the repeats from a surrogate, which has no structure beyond pairs, moves it by "
                f"{shown(excess)} standard deviations (mean of {_CONTROLS}); the corpus is {shown(test.excess)} away."
            )

    def draw(canvas: plots.Canvas) -> None:
        (axes,) = canvas.panels()
        axes.hist(test.null, 20, color=plots.GREY, label="surrogates")
        axes.axvline(test.g2, color=plots.COLOURS[1], label=corpus.name)
        plots.label(axes, "G² of the trigram chain against the bigram chain", "surrogates")
        canvas.legend()

    return [
        f"Each of {draws} surrogates is a uniform draw from the corpora with exactly the same pair, beginner and "
        f"ender counts. {finding}",
        f"{caveat} A mixture of text types, or a limit on length, would also show as structure beyond pairs; it need "
        "not be syntax.",
        Figure("beyond_pairs", "The corpus against its surrogates.", draw, (7, 2.6), corpus.synthetic),
    ]
