"""Each experiment, end to end."""

import csv
import json
import math
import re
from collections import Counter
from pathlib import Path

import pytest
import samples
from planted import WORDS, planted_words

import indus_prob as ip
from indus_prob.corpus.registry import data_folder
from indus_prob.corpus.surrogate import surrogate_corpus
from indus_prob.report.plots import Canvas

ROOT = Path(__file__).parents[2]
NAN = re.compile(r"\bnan\b", re.IGNORECASE)


@pytest.fixture
def run(command):
    def run(*overrides, output="out"):
        """Give an experiment's metrics, after checking that nothing that a user reads says `nan`."""
        printed = command("run", *overrides, f"output={output}")
        files = [*Path(output).glob("*.html"), *Path(output).glob("tables/*")]
        for text in (*printed, *(path.read_text("utf-8") for path in files)):
            assert not NAN.search(re.sub(r"base64,[\w+/=]*", "", text))
        return json.loads(Path(output, "metrics.json").read_text(), parse_constant=pytest.fail)

    return run


@pytest.fixture
def small(write):
    """Overrides for a small corpus with sites, in which the texts of Ur are reversed."""
    texts = list(dict.fromkeys(surrogate_corpus()))[:300]
    lines = [f"T{n},{'Harappa' if n % 3 else 'Lothal'},{text}" for n, text in enumerate(texts[20:])]
    lines += [f"U{n},Ur,{' '.join(reversed(text.split()))}" for n, text in enumerate(texts[:20])]
    return "corpus=file", f"corpus.path={write('my #1, [é].csv', chr(10).join(['id,site,text', *lines]))}"


def table(name):
    with Path("out/tables", f"{name}.csv").open(encoding="utf-8") as handle:
        return list(csv.DictReader(handle))


@pytest.mark.usefixtures("draft_figures")
def test_the_paper_on_ebuds(run, reference):
    metrics = run()
    for key, expected in json.loads((reference / "paper.json").read_text()).items():
        value = expected["value"]
        assert metrics[key] == (value if isinstance(value, str) else pytest.approx(value, abs=expected["tolerance"])), (
            key
        )
    assert not metrics["synthetic"]
    assert [metrics[f"mutual_information_{key}_bits"] for key in ("with_boundaries", "by_signs")] == pytest.approx(
        [2.5647, 2.3248], abs=1e-4
    )
    assert {row["result"] for row in table("paper") if not row["remark"]} == set()
    assert [row["id"][:4] for row in table("most_probable")[:2]] == ["1232", "2476"]
    assert len({row["id"][:4] for row in table("restored_deletions") + table("restored_doubts")}) == 16
    assert sum(int(row["M77"]) for row in table("lengths")) == 3573
    assert "Left out" not in Path("out/report.html").read_text()


@pytest.mark.usefixtures("blank_figures")
def test_a_concordance_without_the_paper_s_texts_leaves_their_section_out(run, write):
    path = write("m.csv", samples.M77.splitlines()[0] + "\n1.0,MSg267 MSg99,x,25\n")
    run(f"paper.concordance={path}", "paper.rounds=2", "evaluation.folds=2")
    assert "none of the texts from which the paper deletes" in Path("out/report.html").read_text()


@pytest.mark.usefixtures("blank_figures")
@pytest.mark.parametrize(
    ("overrides", "statement"),
    [
        ("experiment=segments segments.threshold_bits=-99", "token F is 100.0. There is no boundary F"),
        ("experiment=segments smoothing=maximum_likelihood", "of junctions are weaker"),
        ("experiment=grammar model.grammar=g.pcfg grammar.hmm.states=2", "have an inner bracket to score"),
        ("experiment=order order.highest=2 order.surrogates=2 order.shares=[1]", "vary too little"),
        ("experiment=unusual smoothing=maximum_likelihood corpus.west_asia='site=Ur'", "costs ∞ bits"),
        ("experiment=breaks breaks.only=[witten_bell_2] breaks.sets=[witten_bell_2]", "of 8 broken texts"),
    ],
)
def test_a_figure_that_the_texts_cannot_give_is_explained(run, write, overrides, statement):
    """Each text is one word and one flat tree, and shares no sign with another."""
    rows = [f"a{n} b{n},2,(S a{n} b{n}),{'Ur' if n < 2 else 'Lothal'}" for n in range(8)]
    if "breaks" in overrides:
        rows = [f"a{n} b{n} c{n},3,," for n in range(8)]
    write("a.csv", "\n".join(["text,word_lengths,tree,site", *rows]))
    write("g.pcfg", "S -> '?' '?' [1.0]")
    run(*overrides.split(), "corpus=file", "corpus.path=a.csv", "evaluation.folds=2")
    assert statement in Path("out/report.html").read_text("utf-8")


@pytest.mark.usefixtures("blank_figures")
def test_the_rows_that_need_the_concordance(run, write):
    numbers = ["4312", "4016", "5237", "2653", "5073", "3360", "9071", "4081", "8302"]
    path = write("m.csv", samples.M77 + "".join(f"{number}.0,MSg267 MSg99 MSg048 MSg342,x,25\n" for number in numbers))
    run(f"paper.concordance={path}", "paper.rounds=2", "evaluation.folds=2")
    assert [row["deleted"] for row in table("restored_deletions")[:3]] == ["267", "99", "342"]
    assert table("restored_doubts")[0]["candidates"].startswith("48 (0.11)")
    assert table("most_probable")[0]["id"] == "1018.10, 9801.0"


@pytest.mark.parametrize("texts", ["a b c\nb $x$ a\nc ? a\n<b> a\na a b\nc b\n", "1\n", "1 2\n3\n"])
@pytest.mark.usefixtures("draft_figures")
def test_the_paper_on_tiny_corpora_leaves_rows_out_with_reasons(run, write, texts):
    assert run("corpus=file", f"corpus.path={write('a.txt', texts)}")["texts"] == texts.count("\n") - texts.count("?")
    page = Path("out/report.html").read_text()
    assert "Left out" in page
    assert "792.40" not in page
    beginners = json.loads(Path("out/metrics.json").read_text())["top_beginners"].split()
    assert set(beginners) <= {text.split()[0] for text in texts.splitlines()}


@pytest.mark.usefixtures("blank_figures")
def test_the_same_seed_gives_the_same_metrics(run, small):
    first = run("experiment=perplexity", *small)
    assert (
        first == run("experiment=perplexity", *small, output="again") != run("experiment=perplexity", *small, "seed=1")
    )


@pytest.mark.usefixtures("blank_figures")
def test_cleaning_and_filters(run, small):
    assert run("experiment=perplexity", *small, "+corpus.where.site=Ur", "corpus.clean=[damaged]")["texts"] == 20
    assert [row["removed"] for row in table("cleaning")] == ["0", "280", "0"]
    assert "(site=Ur)</h1>" in Path("out/report.html").read_text()
    run("experiment=segments", *small, "segments.threshold_bits=1")
    assert not Path("out/tables/cleaning.csv").exists()
    assert sorted(row["segments"].replace(" /", "") for row in table("texts")) == sorted(ip.read_corpus(small[1][12:]))


@pytest.mark.usefixtures("blank_figures")
def test_one_folds_file_serves_experiments_with_and_without_damaged_texts(run, write):
    corpus, folds = write("a.txt", "? ?\na b\nb a\n...\na c\nc b\n"), write("folds.txt", "0\n0\n1\n1\n1\n0\n")
    given = ("corpus=file", f"corpus.path={corpus}", f"evaluation.folds_file={folds}")
    assert run("experiment=perplexity", *given)["texts"] == 4
    first, second = ["a b", "c b"], ["b a", "a c"]
    nats = ip.fit(first).log_prob(second).sum() + ip.fit(second).log_prob(first).sum()
    assert run("experiment=unusual", *given)["bits"] == pytest.approx(-nats.item() / math.log(2) / 12)
    assert "folds.txt" in Path("out/report.html").read_text()


@pytest.mark.usefixtures("draft_figures")
def test_order(run, small):
    metrics = run("experiment=order", *small, "order.highest=3", "order.surrogates=19", "order.shares=[0.3,1]")
    assert metrics["perplexity_2"] < metrics["perplexity_1"]
    few, all_texts = (float(row["order 2"]) for row in table("learning_curves"))
    assert few > all_texts == pytest.approx(metrics["perplexity_2"])


@pytest.mark.usefixtures("draft_figures")
def test_compare_models(run, small):
    metrics = run(
        "experiment=compare_models", *small, "compare.only=[witten_bell_2,modified_kneser_ney_3]", "evaluation.folds=2"
    )
    for split in ("folds", "near_duplicates", "site"):
        ratio = metrics[f"{split}_modified_kneser_ney_3_perplexity"] / metrics[f"{split}_witten_bell_2_perplexity"]
        assert metrics[f"{split}_modified_kneser_ney_3_perplexity_change"] == pytest.approx(100 * (ratio - 1))
        assert 85 < metrics[f"{split}_modified_kneser_ney_3_coverage"] < 95
        assert len(table(f"{split}_passages")) == 2
    assert metrics["site_training_texts"] == 206
    assert metrics["near_duplicates_training_texts"] < metrics["folds_training_texts"]


@pytest.mark.usefixtures("blank_figures")
def test_compare_models_counts_only_the_texts_that_it_tests(run, write):
    path = write("a.txt", "a b\nb c\na ? c\nc a\n*a b\n" * 2)
    only = ("compare.only=[witten_bell_2]", "compare.splits=[folds]", "compare.tasks=[]", "evaluation.folds=2")
    assert run("experiment=compare_models", "corpus=file", f"corpus.path={path}", *only)["folds_tested_texts"] == 6
    assert "4 texts with gaps" in Path("out/report.html").read_text()


@pytest.mark.usefixtures("blank_figures")
def test_a_grammar_gains_nothing_by_rejecting_texts(command, write):
    corpus, grammar = write("a.txt", "a b\nb a\n" * 20), write("g.pcfg", "S -> 'a' '?' [1.0]")
    printed = command("run", "experiment=grammar", "corpus=file", f"corpus.path={corpus}", f"model.grammar={grammar}")
    assert "Its perplexity is ∞" in printed.out


@pytest.mark.usefixtures("blank_figures")
def test_a_text_that_the_grammar_does_not_derive_gets_no_brackets(run, write):
    """A tree that leans either way would be right for one of the two kinds of text that are not derived."""
    rows = ["a b c,(S (X a b) c)", "d e f,(S (X d e) f)", "g h i,(S g (X h i))"] * 10
    write("a.csv", "\n".join(["text,tree", *rows]))
    write("f.txt", "0\n" * 15 + "1\n" * 15)
    write("g.pcfg", "S -> X 'c' [1.0]\nX -> 'a' 'b' [1.0]")
    metrics = run(
        "experiment=grammar",
        "corpus=file",
        "corpus.path=a.csv",
        "model.grammar=g.pcfg",
        "grammar.hmm.states=2",
        "evaluation.folds_file=f.txt",
    )
    assert (metrics["bracket_f1"], metrics["sure_brackets_percent"]) == pytest.approx((50, 100))


@pytest.mark.usefixtures("blank_figures")
def test_breaks_by_a_column_by_signs_lost_and_by_distinct_text(run, write):
    """Every tablet bears one text, which is always restored. No seal's signs stand anywhere else."""
    rows = [f"seal,{'Ur' if n < 4 else 'Kish'},a{n} b{n} c{n} d{n}" for n in range(10)] + ["tablet,Kish,p q r s"] * 30
    write("a.csv", "\n".join(["Made as,site,text", *rows]))
    keys = ("experiment=breaks", "corpus=file", "corpus.path=a.csv", "breaks.sets=[]", "breaks.least_texts=5")
    keys += ("breaks.only=[witten_bell_2,copies]", "evaluation.folds=2")
    metrics = run(*keys, "breaks.by=made_as")
    for model in ("witten_bell_2", "copies"):
        rates = [metrics[f"{model}_{part}top_1"] for part in ("", "made_as_seal_", "made_as_tablet_", "distinct_")]
        assert rates == pytest.approx([75, 0, 100, 100 / 11])
    assert metrics["copies_top_1_low"] < 25  # all the hits are those of one text
    lost = Counter(int(row["cut_start"]) + int(row["cut_end"]) for row in table("breaks"))
    assert {count: metrics[f"lost_{count}_texts"] for count in (1, 2)} == lost
    assert [row["made_as"] for row in table("by_made_as")] == ["tablet", "tablet", "seal", "seal"]
    assert run(*keys, "breaks.site=Ur")["texts"] == 4


@pytest.mark.usefixtures("draft_figures")
def test_compare_scripts(run, write):
    rigid = write("rigid.txt", "\n".join(f"s{n} s{n + 1} s{n + 2} s{n + 2}" for n in range(200)))
    metrics = run(
        "experiment=compare_scripts", "~scripts.corpora.Linguistic", "scripts.rounds=3", f"scripts.own=[{rigid}]"
    )
    assert metrics[f"{rigid}.300.repeat_ratio"] == 1
    key = "{}.4000.excess_information_bits.1"
    assert metrics[key.format("surrogate")] > 0.5 > 0.1 > abs(metrics[key.format("memoryless")])
    assert metrics["synthetic"]
    low, middle, high = (metrics[key.format("memoryless") + end] for end in ("_low", "", "_high"))
    assert low < middle < high < metrics[key.format("surrogate")]
    page = Path("out/report.html").read_text()
    assert "data fetch sproat" in page
    assert "surrogate (synthetic)" in page


@pytest.mark.usefixtures("draft_figures")
def test_unusual_texts(run, small):
    metrics = run("experiment=unusual", *small, "corpus.west_asia='site=Ur'")
    assert metrics["west_asia_p_value"] < 0.01
    assert table("by_site")[0]["site"] == "Ur"


@pytest.mark.usefixtures("blank_figures")
def test_the_west_asian_texts_of_m77(run, data):
    metrics = run("experiment=unusual")
    assert metrics["west_asia_bits_low"] > metrics["west_asia_expected_bits"]


@pytest.mark.usefixtures("draft_figures")
def test_classes(run, write):
    path = write("a.txt", "\n".join(f"{a} {b} {c}" for a in "abc" for b in "def" for c in "ghi" for _ in range(3)))
    metrics = run("experiment=classes", "corpus=file", f"corpus.path={path}", "model.states=3", "model.restarts=4")
    assert {frozenset(row["signs"].split()) for row in table("classes")} == set(map(frozenset, ("abc", "def", "ghi")))
    assert (metrics["states"], metrics["classes"]) == (3, 3)
    assert metrics["rand_index"] > 0.6


def test_grammars_written_and_learnt(run, small):
    grammar = ROOT / "docs/examples/three_fields.pcfg"
    metrics = run(
        "experiment=grammar",
        *small,
        f"model.grammar={grammar}",
        "model.iterations=5",
        "grammar.hmm.states=2",
        "grammar.texts=['267 99 48 342']",
    )
    assert (metrics["derived_percent"], table("parses")[0]["tree"][:27]) == (100, "(S (Opening (Beginner 267) ")
    assert ip.load_model("out/refined.pcfg").log_prob("267 99 48 342").isfinite()
    sizes = ("model.phrases=3", "model.classes=4", "model.restarts=2", "model.rounds=0", "model.iterations=8")
    metrics = run("experiment=grammar", *small, *sizes, "grammar.hmm.states=8", "+grammar.hmm.restarts=2")
    assert [row["texts"] for row in table("need")][1:] == ["finite-state control", "planted grammar"]
    assert (metrics["verdict"], metrics["perplexity_change_low"] > 0) == ("no power", True)
    assert ip.load_model("out/learnt.pcfg").signs.name == "mahadevan"
    assert table("rules")[0]["rule"].startswith("S -> ")
    assert Path("out/figures/trees.pdf").exists()


@pytest.mark.usefixtures("blank_figures")
def test_segments_by_a_lexicon_are_scored_against_the_true_words(run, write):
    rows = [f"{' '.join(''.join(words))},{' '.join(str(len(word)) for word in words)}" for words in planted_words(150)]
    corpus = ("corpus=file", f"corpus.path={write('a.csv', chr(10).join(['text,word_lengths', *rows]))}")
    metrics = run(
        "experiment=segments", *corpus, "+segments.lexicon={chains:1,sweeps:12,longest:5}", "segments.triple_controls=2"
    )
    assert 0 < metrics["triple_groups_fewest"] <= metrics["triple_groups"] <= metrics["triple_groups_most"]
    assert table("segments")[0]["found in how many of 2 controls with the same triples"] in ("1", "2")
    assert metrics["token_f"] > 85
    assert metrics["seed_agreement_percent"] > 85
    assert table("segments")[0]["segment"].replace(" ", "") in WORDS
    assert "weak_junctions_percent" in run("experiment=segments", *corpus, "model.order=2")


def test_the_atlas_takes_any_family_and_its_median_is_of_lost_signs(command, write):
    path = write("a.txt", "a b c\na c\nb b a\n" * 9 + "a ... c\n*a b c\n*a c\n")
    printed = command("run", "experiment=atlas", "corpus=file", f"corpus.path={path}", "model=recurrent", "output=out")
    assert f"median probability of {float(table('readings')[0]['probability']):.0%}" in printed.out
    assert "cannot be searched by site" in printed.err


@pytest.mark.usefixtures("draft_figures")
def test_intervals(run, write):
    path = write("a.txt", "a b c\na c\nb b a\n" * 9)
    short = ("model.warmup=10", "model.draws=60", "intervals.planted=[katz]")
    metrics = run("experiment=intervals", "corpus=file", f"corpus.path={path}", *short)
    assert 1.3 < metrics["entropy_bits_low"] < metrics["entropy_bits"] < metrics["entropy_bits_high"] < 2
    assert [row["model of order"] for row in table("convergence")] == ["3"] * 6 + ["2"] * 4
    assert metrics["r_hat"] == pytest.approx(max(float(row["R-hat"]) for row in table("convergence")))


@pytest.mark.usefixtures("blank_figures")
def test_figures_draw_glyphs_when_the_user_has_the_font(run, small, monkeypatch):
    samples.install_cisi(data_folder())
    samples.install_font(data_folder())
    drawn, glyph = set(), Canvas.glyph
    monkeypatch.setattr(
        Canvas, "glyph", lambda self, axes, sign, *rest: drawn.add(sign) or glyph(self, axes, sign, *rest)
    )
    run(*small, "paper.rounds=2", "evaluation.folds=2")
    assert drawn == {"342"}


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ("corpus=file corpus.path=empty.txt", "no texts"),
        ("corpus=file", "corpus.path=VALUE"),
        ("corpus=ebuds", "data fetch ebuds"),
        ("corpus=ebud", "ebuds"),
        ("model.order=0", "from 1 to 16"),
        ("model.ordre=2", "model.ordre"),
        ("model.order=1,2", "--multirun"),
        ("device=cuda:99", "not present"),
        ("seed=x", "seed"),
        ("model=hmm", "needs model=ngram"),
        ("experiment=compare_models model=hmm", "does not use model"),
        ("experiment=compare_models compare.only=[hnm]", "Did you mean"),
        ("experiment=atlas corpus=surrogate", "no damaged line"),
        ("experiment=breaks corpus=surrogate breaks.by=site", "no metadata for breaks.by"),
        ("paper", "key=value"),
        ("output=empty.txt/a", "output=FOLDER"),
    ],
)
def test_a_mistake_gets_one_message(command, write, overrides, message):
    write("empty.txt", "")
    (line,) = command("run", *overrides.split(), status=2).err.splitlines()
    assert message in line
