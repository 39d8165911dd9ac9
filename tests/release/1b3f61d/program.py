"""A user's program, written against release 1b3f61d: every call, flag and field that it added.

Run it in a copy of this folder. It writes results.json, with those results that no random draw enters.
It is never changed to suit a later release.
"""

import contextlib
import csv
import io
import json
import runpy
import shlex
import warnings
from pathlib import Path

import numpy as np
import openpyxl
import pyarrow.parquet
import pyro
import pyro.distributions as dist
import torch

import indus_prob as ip
from indus_prob.analysis import conformal, predictive, structure
from indus_prob.cli import main
from indus_prob.distributions import Average, Grammar, HiddenMarkov, MarkovChain, Texts, WrittenGrammar

results = {}
SMALL = ["a b c", "a b", "c a", "b b a c", "a", "a b c", "c c", "a ? c", "b a b", "a b c a"]
EDITED = "id,site,text\nE1,Harappa,267-99-[48]-342\nE2,Lothal,]-59-211\nE3,Lothal,391-99?-59-211\n"
TABLET = "&P1 = One\n@obverse\n1. M157 M288# , 2(N01)\n2. x M157 [...]\n"


def notations():
    written = {"leiden": "267 [48] 342? [", "icit": "+740-000-590[", "atf": "M157 x M288#", "none": "a ? *b"}
    results["notations"] = {name: list(ip.parse_texts([text], notation=name)) for name, text in written.items()}
    results["tokens"] = list(ip.parse_texts([["267", None, "342"], ["*99", "..."]]))
    Path("mixed.txt").write_text("267 99 342\n99 | 48\n391 ?=59 211\n")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ip.CorpusWarning)
        results["skipped"] = list(ip.read_corpus("mixed.txt", notation="native", skip_bad_rows=True))
    corpus = ip.read_corpus("seals.csv")
    found = ip.search(corpus, "^267 99 ?", max_gap=2)
    results["matches"] = [len(found), found[0].id, found[0].left, found[0].match, found[0].right, found[0].fills]
    results["fillings"] = list(found.fillings())
    results["frames"] = [list(found.to_pandas().columns), list(corpus.to_pandas().columns)]
    assert "<table" in corpus._repr_html_()
    return corpus


def copies(corpus):
    model = ip.fit(corpus, "copies", base={"family": "ngram", "order": 2}, discount=0.5, concentration=10.0, seed=0)
    restored = model.restore(["... 99 8 211", "391 *99 ?=59 211", "... 99 ..."], top=2)
    (reading, _), (edge,), (doubtful, edited) = restored[0].readings, restored[0].gaps, restored[1].gaps
    results["copies"] = [model.base.family, model.discount, model.concentration, reading.copies, list(reading.objects)]
    results["gaps"] = [edge.adjacent[:1], doubtful.context[:3], doubtful.editor, edited.editor[:3], edited.context]
    results["weights"] = [result.is_weight for result in restored]
    results["dictionary"] = model.restore("... 99 8 211", top=1)[0].to_dict()
    results["readings_frame"] = list(restored.to_pandas().columns)
    results["listed"] = model.log_prob([["267", None, "8", "211"]])
    assert "<table" in restored._repr_html_()
    calibrated = conformal.fit_calibrated(corpus, "copies")
    assert 0 <= conformal.threshold(calibrated.calibration, 0.5) <= 1


def distributions():
    corpus = ip.parse_texts(["a b", "b ? a", "... a"])
    signs, table = corpus.signs, torch.tensor([[0.2, 0.5, 0.3], [0.6, 0.1, 0.3], [0.5, 0.4, 0.1]])
    chain = MarkovChain(probs=table, signs=signs)
    row = MarkovChain(logits=torch.stack([table.log(), table.flip(0).log()]), order=2)
    hidden = HiddenMarkov(transitions=table, emissions=torch.tensor([[0.9, 0.1], [0.3, 0.7]]))
    rules = torch.tensor([[[0.1, 0.2], [0.2, 0.5]]])
    grammar = Grammar(root=torch.tensor([0.8, 0.2]), rules=rules, emissions=torch.tensor([[0.4, 0.6]]))
    Path("written.pcfg").write_text("S -> 'a' S [0.3] | 'b' S [0.3] | 'a' [0.3] | 'b' [0.1]\n")
    written = WrittenGrammar.read("written.pcfg", signs)
    average = Average(members=row, shares=torch.tensor([0.3, 0.7]))
    each = [chain, hidden, grammar, written.distribution(written.probs), average]
    texts = Texts.of(corpus, signs=signs, max_gap=2, doubt_weight=0.5)
    results["distributions"] = [[member.log_prob(corpus), member.log_prob(texts)] for member in each]
    results["texts"] = [texts.lengths, list(torch.stack([texts[1], texts[0]]).to_corpus()), chain.log_prob(["a b"])]
    assert len(chain.sample([3]).to_corpus(signs=None)) == 3
    results["fitted_chain"] = ip.fit(SMALL, smoothing="katz").distribution().probs

    def observed():
        logits = pyro.sample("logits", dist.Normal(0.0, 1.0).expand([3, 3]).to_event(2))
        with pyro.plate("texts", len(corpus)):
            pyro.sample("text", MarkovChain(logits=logits), obs=corpus)

    sampler = pyro.infer.MCMC(pyro.infer.NUTS(observed, max_tree_depth=2), 2, 1, disable_progbar=True)
    sampler.run()
    assert pyro.infer.Predictive(observed, sampler.get_samples())()["text"].shape == (2, 3)


def programs():
    runpy.run_path("low_rank.py")
    svi = {"inference": "svi", "guide": "AutoDiagonalNormal", "steps": 4, "learning_rate": 0.05, "seed": 1}
    model = ip.fit(SMALL, "held_low_rank", rank=3, draws=20, kept=19, **svi)
    results["draws"] = [{name: draws.shape for name, draws in model.draws.items()}, len(model.elbo)]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        assert len(model.restoration_intervals(model.restore("a ? c", 2), level=0.9)[0]) == 2
    assert isinstance(model.distribution(), Average)
    check = predictive.check_model(model, ip.parse_texts(SMALL), replicas=39, prior=True)
    results["checked"] = {name: [feature.real, len(feature.replicas)] for name, feature in check.items()}
    assert all(len(feature.bounds) == 2 and feature.unlike in (True, False) for feature in check.values())

    def mine(signs):
        pyro.sample("lean", dist.Delta(pyro.param("place", torch.tensor(0.0))))

    @ip.program(guide=mine, steps=3, draws=4)
    def held_leaning(signs, corpus, size=1.0):
        lean = pyro.sample("lean", dist.Normal(0.0, size))
        pyro.deterministic("twice", 2 * lean)
        pyro.factor("nudge", -lean * lean / len(corpus))
        return MarkovChain(logits=lean * torch.eye(len(signs) + 1))

    assert "twice" in ip.fit(SMALL, held_leaning).draws
    nuts = ip.fit(SMALL, held_leaning, inference="nuts", chains=1, warmup=2, tree_depth=2)
    assert int(nuts.divergences) >= 0
    assert {row.site for row in nuts.diagnostics()} <= {"lean", "twice", "log_likelihood"}


def structures():
    sizes = {"phrases": 2, "classes": 3, "restarts": 2, "rounds": 1, "iterations": 4, "concentration": 0.2}
    grammar = ip.fit(SMALL, "pcfg", **sizes)
    assert abs(grammar.spans("a b c")[0][0, 3] - 1) < 1e-3
    assert len(grammar.brackets(["a b c"])) == 1
    assert all(" -> " in str(rule) for rule in grammar.pruned(least_uses=0.1))
    assert isinstance(grammar.restart_agreement, float)
    grammar.save("pruned.pcfg")
    assert ip.load_model("pruned.pcfg").family == "pcfg"
    lexicon = ip.fit(SMALL, "lexicon", longest=3, chains=1, sweeps=3, seed=0)
    assert [sign for word in lexicon.segment("a b c")[0] for sign in word] == ["a", "b", "c"]
    assert len(lexicon.boundaries("a b c")[0]) == 2
    assert all(word.signs and word.uses >= 0.1 for word in lexicon.lexicon(least_uses=0.1))
    Path("known.csv").write_text("text,word_lengths,tree\na b c,2 1,(S (A a b) c)\nc a b,1 2,(S c (A a b))\n")
    known = ip.read_corpus("known.csv")
    words = structure.score_words([[["a", "b"], ["c"]], [["c", "a", "b"]]], structure.known_words(known))
    results["words"] = [words.tokens, words.boundaries]
    results["brackets"] = structure.score_brackets([{(0, 2), (0, 3)}, {(0, 2), (0, 3)}], structure.known_trees(known))


def command(line, status=0):
    with contextlib.redirect_stdout(io.StringIO()) as out, contextlib.redirect_stderr(io.StringIO()) as err:
        try:
            main(shlex.split(line))
        except SystemExit as ending:
            assert (ending.code or 0) == status, (line, err.getvalue())
    return out.getvalue()


def rows(line):
    return [json.loads(row) for row in command(f"{line} --format jsonl").splitlines()]


def commands():
    Path("edited.csv").write_text(EDITED)
    Path("tablet.atf").write_text(TABLET)
    results["tablet"] = rows("corpus tablet.atf --metadata")
    results["passed_over"] = rows("corpus mixed.txt --notation native --skip-bad-rows --separator comma")
    results["search"] = rows("search '267 99 ?' --in seals.csv --where site=Lothal --step damaged --max-gap 2")
    results["counts"] = rows("search '99 ? 342$' --input seals.csv --counts --clean")
    command("search '267 ?' -i seals.csv --output matches.tsv")
    command("train seals.csv --family copies --set discount=0.5 --set concentration=10 -o copies.safetensors")
    command("train seals.csv --family copies --calibrate -o calibrated.safetensors")
    command("train seals.csv --plugin low_rank.py --family held_low_rank --set steps=2 -o program.safetensors")
    edited = "restore --input edited.csv --notation leiden --top 1"
    results["edited"] = rows(f"{edited} --model copies.safetensors --as-written --if-lost")
    results["bad_rows"] = [sorted(row)[:1] for row in rows("score -i mixed.txt --notation native --skip-bad-rows")][1]
    (row,) = rows("restore '267 99 ? 342' --model calibrated.safetensors --coverage 0.5")
    assert 0 <= row["hit_rate"] <= 1
    assert "interval" in rows("restore '267 ? 342' --model program.safetensors --interval 0.9")[0]["readings"][0]
    for ending in ("xlsx", "html", "parquet", "tsv"):
        command(f"{edited} --model copies.safetensors --output readings.{ending}")
    book = openpyxl.load_workbook("readings.xlsx")
    results["workbook"] = [[cell.value for cell in row[:3]] for row in book.worksheets[0].rows]
    results["parquet"] = pyarrow.parquet.read_table("readings.parquet")["log_prob"].to_pylist()
    with Path("readings.tsv").open() as handle:
        first = next(csv.DictReader(handle, delimiter="\t"))
    results["tsv"] = {name: first[name] for name in ("id", "rank", "reading", "objects")}
    assert "E2" in Path("readings.html").read_text()
    command("corpus seals.csv --metadata -o copy.parquet")
    results["parquet_read"] = rows("corpus copy.parquet")[-3:]
    command("generate --count 2 -o drawn.xlsx")


def experiments():
    seals = "corpus=file corpus.path=seals.csv corpus.notation=native corpus.skip_bad_rows=true font=null"
    command(f"run experiment=breaks {seals} 'breaks.sets=[]' 'breaks.only=[copies]' evaluation.folds=2 output=breaks")
    program = "'plugins=[low_rank.py]' model=held_low_rank model.rank=1 model.steps=2"
    command(f"run experiment=check {seals} {program} check.replicas=39 output=check")
    for name, metric in (("breaks", "copies_top_1"), ("check", "unlike")):
        assert metric in json.loads(Path(name, "metrics.json").read_text())
    assert any(Path("breaks/tables").glob("*.tex"))


corpus = notations()
copies(corpus)
distributions()
programs()
structures()
commands()
experiments()
Path("results.json").write_text(json.dumps(results, default=lambda value: np.asarray(value).tolist()) + "\n")
