"""A user's program, written against release 6f4608f: every call of docs/python.md, and every flag.

Run it in a copy of this folder. It writes results.json, with those results that no random draw enters.
It is never changed to suit a later release.
"""

import contextlib
import io
import json
import shlex
import warnings
from pathlib import Path

import numpy as np
import openpyxl
import torch

import indus_prob as ip
from indus_prob.analysis import association, conformal, entropy, evaluation, frequencies, splits
from indus_prob.analysis.evidence import Evidence
from indus_prob.cli import main

results = {}
GAPS = {"max_gap": 2, "doubt_weight": 0.7}
READING = (
    "--signs mahadevan --separator hyphen --direction reading --column text --id-column id --sheet seals "
    "--encoding utf-8 --skip-rows 1 --max-gap 2"
)


def corpora():
    corpus = ip.read_corpus("seals.csv", id_column="id")
    whole, removals = ip.clean(corpus, steps=["damaged", "doubtful", "repeated", lambda texts: texts.lengths > 9])
    results["corpus"] = [corpus.ids, list(corpus), corpus.lengths, list(corpus.metadata["site"]), corpus.fingerprint()]
    results["signs"] = [corpus.signs.name, corpus.signs.signs[266], corpus.signs.ids["267"], corpus.sign_counts()]
    results["cleaned"] = [list(removals), whole.select([1, 0]).text_codes(0), len(ip.clean(corpus, ["site=Lothal"])[0])]
    results["parsed"] = list(ip.parse_texts(["abc", "a?"], signs="open", separator="characters"))
    converted, mismatches = ip.convert(ip.parse_texts(["P324 P003"]), "mahadevan")
    results["converted"] = [list(converted), len(mismatches)]
    assert isinstance(corpus, ip.Corpus)
    assert isinstance(corpus.signs, ip.SignList)
    assert all(isinstance(note, str) for note in corpus.notes)
    assert issubclass(ip.InputError, ValueError)
    Path("backwards.txt").write_text("342 8\n342 9\n342 7\n")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        assert any(note.startswith("Warning: ") for note in ip.read_corpus("backwards.txt").notes)
    assert caught[0].category is ip.CorpusWarning
    return corpus, whole


def chains(whole):
    with ip.show_progress():
        model = ip.fit(whole, "ngram", device="cpu", order=3, smoothing="katz", min_counts=[1], unseen="score")
    model.to("cpu")
    model.memory_budget = 2**24
    restored = model.restore(["267 99 ? 342", "391 ... 342"], top=1, candidates=1, **GAPS)
    first, (reading,), (gap,) = restored[1], restored[1].readings, restored[1].gaps
    results["scores"] = [model.log_prob(["267 99 48 342", "", "*267 ... 342"], **GAPS), model.count_unseen("1 342")]
    results["restored"] = [restored.log_prob, restored.probabilities, restored[0].to_dict()]
    results["result"] = [first.id, first.text, first.log_prob, first.approximate, gap.position, gap.lengths]
    results["reading"] = [reading.signs, reading.probability, reading.restored, gap.candidates, gap.slots]
    results["model"] = [model.options.order, len(model.signs), model.provenance["fingerprint"]]
    results["transitions"] = model.transitions(["267"], at_start=True)[0, [98, -1]]
    assert isinstance(model, ip.Model)
    assert isinstance(model, torch.nn.Module)
    assert all(isinstance(note, str) for note in model.notes)
    assert len(model.sample(count=10, seed=0)) == 10
    assert len(model.sample_readings("267 ? 342", count=3, seed=0, **GAPS)[0].readings) == 3
    model.save("katz3.arpa")
    results["arpa"] = ip.load_model("katz3.arpa", device="cpu", signs="mahadevan").log_prob("267 99 48 342")
    results["bundled"] = ip.load_model(path=None).log_prob("267 99 48 342")

    class Halved(ip.Smoothing, name="halved"):
        def forward(self, level: ip.Level) -> ip.Discounted:
            return ip.Discounted(level.counts / 2, level.tokens)

    results["smoothing"] = ip.fit(whole, smoothing="halved").log_prob("267 99 48 342")
    return reading


def other_families(whole):
    texts = ["a b c", "a c", "b b a", "c a"]
    bayesian = ip.fit(texts, "bayesian", order=2, chains=1, warmup=2, draws=8, seed=1)
    assert bayesian.transition_intervals("a", level=0.9, at_start=False)["#"].low >= 0
    assert len(bayesian.restoration_intervals(bayesian.restore("a ? c", 2), level=0.9)[0]) == 2
    assert bayesian.information(level=0.9).entropy_bits.mean > 0
    assert bayesian.diagnostics()[0].parameter == "discount"
    latent = {"restarts": 2, "iterations": 3, "damaged_iterations": 1, "discount": 0.8, "seed": 1}
    assert ip.fit(texts, "hmm", states=[2, 3], **latent).log_prob("a b").isfinite()
    learnt = ip.fit(texts, "pcfg", phrases=[2, 3], **latent)
    assert str(learnt.rules(least=0.01)[0]).startswith("S -> ")
    assert learnt.parse("a b c")[0].tree is not None
    written = ip.fit(whole, "pcfg", grammar="three_fields.pcfg", iterations=2)
    results["grammar"] = [str(written.parse("267 99 48 342")[0].tree), written.endless_mass]
    results["refined"] = [rule.probability for rule in written.rules()[:4]]
    network = {"family": "recurrent", "units": 4, "dropout": 0.1, "restarts": 1, "epochs": 1}
    mixture = ip.fit(texts, "mixture", components=["ngram", network], held_out=0.3, seed=1)
    assert len(mixture.components) == len(mixture.weights) == 2


def statistics(corpus, whole, reading):
    counts, pairs = whole.sign_counts(), association.blocks(whole, 2)
    found, law = association.collocations(whole, 2), frequencies.fit_zipf_mandelbrot([90, 40, 28, 20, 15, 13, 10, 9])
    results["frequencies"] = [frequencies.length_counts(whole), *frequencies.edge_counts(whole)]
    results["zipf"] = [frequencies.signs_for(counts, share=0.8), law.a[0], law.b[0], law.c[0], len(law.b)]
    results["association"] = [found.signs, found.counts, found.g2, association.mutual_information_bits(pairs)]
    results["entropy"] = [entropy.plug_in(counts), entropy.miller_madow(counts), entropy.nsb(counts, outcomes=417)]
    folds = splits.fold_splits(splits.shuffled_folds(len(whole), folds=3, seed=0))
    site, split = splits.site_split(whole, site=None)
    apart = splits.near_duplicate_splits(whole, folds=3, seed=0)
    results["splits"] = [site, split.train, split.test, [own.test for own in apart]]
    tested = evaluation.cross_validate(ip.fit, whole, folds, tasks=("signs", "passages"))
    value, low, high = tested.perplexity()
    assert low < value < high
    results["evaluation"] = [value, tested.measures["top_5"].estimate()[0]]
    results["sensitivity"] = evaluation.sensitivity(ip.fit, whole, folds, rounds=2)["sensitivity"].shape
    assert len(conformal.fit_calibrated(whole, "ngram", order=2).calibration)
    calibrated = conformal.calibrate(ip.fit(whole[:30]), whole[30:])
    results["threshold"] = conformal.threshold(calibrated.calibration, 0.5)
    evidence = Evidence(corpus)
    results["evidence"] = [evidence.parallels(reading.signs), evidence.pairs(reading)]


def command(line, status=0):
    with contextlib.redirect_stdout(io.StringIO()) as out, contextlib.redirect_stderr(io.StringIO()) as err:
        try:
            main(shlex.split(line))
        except SystemExit as ending:
            assert (ending.code or 0) == status, (line, err.getvalue())
    return out.getvalue()


def rows(text):
    return [json.loads(line) for line in text.splitlines()]


def commands(corpus, whole):
    book = openpyxl.Workbook()
    book.active.title = "seals"
    for row in [["Seals"], ["id", "site", "text"], *zip(corpus.ids, corpus.metadata["site"], corpus, strict=True)]:
        book.active.append(list(row))
    book.save("seals.xlsx")
    Path("held.txt").write_text("\n".join(text.replace("342", "8 342") for text in whole[:20] if "342" in text))
    cleaning, shared = "--where site=Harappa --step damaged --clean", "--device cpu --plugin absolute_discounting.py"
    command("--version")
    results["listed"] = rows(command(f"corpus seals.xlsx {READING} {cleaning} --metadata --format jsonl"))
    command("corpus cisi --convert mahadevan --output converted.txt")
    command("corpus seals.csv -o copy.csv")
    command(f"train seals.xlsx {READING} {cleaning} {shared} --order 3 --smoothing absolute --output m.safetensors")
    command("train seals.csv --family bayesian --set warmup=2 --set draws=8 --calibrate --seed 1 -o b.safetensors")
    command("train seals.csv --plugin skip_bigram.py --family skip_bigram --set prior=20 -o mine.safetensors")
    command(f"generate --count 3 --seed 1 --model m.safetensors --format csv --output drawn.csv {shared}")
    command("generate -o drawn.txt")
    shared += f" {READING} --model m.safetensors --doubt-weight 0.7 --memory 16"
    command(f"score --input seals.xlsx {shared} --format jsonl --output scores.jsonl")
    results["score"] = rows(Path("scores.jsonl").read_text())
    command("score -i seals.csv -o scores.csv")
    results["score_columns"] = Path("scores.csv").read_text().splitlines()[0].split(",")
    command(f"restore --input seals.xlsx {shared} --top 1 --candidates 1 --evidence seals.xlsx --output one.jsonl")
    results["restore"] = rows(Path("one.jsonl").read_text())[-5:-2]
    command("restore -i seals.csv --model m.safetensors --coverage 0.5 --calibration held.txt -o sets.csv")
    results["restore_columns"] = Path("sets.csv").read_text().splitlines()[0].split(",")
    extras = "--model b.safetensors --interval 0.9 --coverage 0.5 --samples 2 --seed 1 --format jsonl"
    (row,) = rows(command(f"restore '267 99 ? 342' {extras}"))
    assert row["gaps"][0]["set"] is not None
    assert len(row["samples"]) == len(row["readings"][0]["interval"]) == 2
    assert len(rows(command("restore -i seals.csv --shards 2 --launcher basic --format jsonl"))) == len(corpus)
    assert {"ebuds", "m77"} <= {row["name"] for row in rows(command("data list --format jsonl"))}
    command("data add m77 seals.csv", status=2)
    command("data fetch m77 --url no-address", status=2)


def experiments():
    keys = "corpus=file corpus.path=seals.csv corpus.clean=true model.order=3 smoothing=katz evaluation.folds=3"
    command(f"run experiment=perplexity {keys} seed=1 device=cpu output=run")
    results["run"] = json.loads(Path("run/metrics.json").read_text())["perplexity"]


corpus, whole = corpora()
reading = chains(whole)
other_families(whole)
statistics(corpus, whole, reading)
commands(corpus, whole)
experiments()
Path("results.json").write_text(json.dumps(results, default=lambda value: np.asarray(value).tolist()) + "\n")
