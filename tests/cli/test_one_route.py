"""Python and every command read the same damaged texts alike, and give the same fields and notes for them."""

import csv
import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import indus_prob as ip
from indus_prob.analysis.conformal import fit_calibrated

NUMBERS = ["267", "99", "48", "342", "211"]
NAMES = ["M157", "M288", "M002", "M131~e", "2(N01)"]
SIGNS = {"native": NUMBERS, "leiden": NUMBERS, "icit": NUMBERS, "atf": NAMES, "none": ["a", "?", "*b", "...", "[c"]}
DAMAGE = {
    "native": ["?", "...", "?{{0,2}}", "*{}", "{}|7", "?={}"],
    "leiden": ["[.]", "[...]", "[---?]", "{}?", "[{}]", "[c.3]"],
    "icit": ["000"],
    "atf": ["x", "[...]", "{}#", "[{}]"],
    "none": ["{}"],
}


def draw_text(notation, rng):
    """Signs, of which some are damaged and a few were never seen in training."""
    tokens = [str(rng.choice(SIGNS[notation])) for _ in range(rng.integers(1, 5))]
    if rng.random() < 0.15:
        tokens[0] = "M999" if notation == "atf" else "400"
    tokens = [rng.choice(DAMAGE[notation]).format(sign) if rng.random() < 0.35 else sign for sign in tokens]
    if notation == "icit":
        return rng.choice(["+", "]"]) + "-".join(token.zfill(3) for token in tokens) + rng.choice(["+", "["])
    if notation == "leiden":
        return rng.choice(["", "] "]) + " ".join(tokens) + rng.choice(["", " ["])
    return " ".join(tokens)


def rows_of(printed):
    rows = [json.loads(line) for line in printed.out.splitlines()]
    return [row | {"log_prob": float(row["log_prob"])} if "log_prob" in row else row for row in rows]


@pytest.mark.parametrize("notation", SIGNS)
@pytest.mark.parametrize(
    ("seed", "max_gap", "options"),
    [
        (0, 1, {"smoothing": "maximum_likelihood"}),  # under which some texts are impossible
        (1, 3, {"family": "copies"}),
        (2, 5, {"order": 3}),
    ],
)
def test_python_and_the_commands_agree(command, notation, seed, max_gap, options):
    rng = np.random.default_rng(seed)
    texts = [draw_text(notation, rng) for _ in range(40)]
    with Path("texts.csv").open("w", newline="") as handle:
        csv.writer(handle).writerows([("id", "text"), *((f"H-{row}", text) for row, text in enumerate(texts))])
    reading = {"max_gap": max_gap} | ({"notation": "none"} if notation == "none" else {})
    flags = [f"--{name.replace('_', '-')}={value}" for name, value in reading.items()]
    corpus = ip.read_corpus("texts.csv", **reading)

    listed = rows_of(command("corpus", "texts.csv", "--format=jsonl", *flags))
    assert listed == [{"id": label, "text": text} for label, text in zip(corpus.ids, corpus, strict=True)]

    matches = rows_of(command("search", "?", "--in=texts.csv", "--format=jsonl", *flags))
    expected = [(match.id, match.left, match.match, match.right) for match in ip.search(corpus, "?", max_gap=max_gap)]
    assert [(row["id"], row["left"], row["match"], row["right"]) for row in matches] == expected

    settings = [f"--{name}={value}" for name, value in options.items()]
    command("train", "texts.csv", "--output=model.safetensors", *settings, *flags)
    model = ip.load_model("model.safetensors")
    assert model.provenance["fingerprint"] == corpus.fingerprint()
    assert model.log_prob(corpus).tolist() == ip.fit(corpus, **options).log_prob(corpus).tolist()

    flags += ["--model=model.safetensors", "--format=jsonl"]
    restored = [result.to_dict() for result in model.restore(corpus, 3, max_gap=max_gap)]
    assert rows_of(command("restore", "--input=texts.csv", "--top=3", *flags)) == restored
    scores = rows_of(command("score", "--input=texts.csv", *flags))
    for scored, result in zip(scores, restored, strict=True):
        of_text = {name: value for name, value in result.items() if name not in ("readings", "gaps", "approximate")}
        assert scored == pytest.approx(of_text, abs=1e-5)

    if notation != "none":  # which a model's methods cannot be told
        unseen = [draw_text(notation, rng) for _ in range(20)]
        model = ip.load_model("model.safetensors")  # with nothing cached, it rounds as the command does
        restored = [result.to_dict() for result in model.restore(unseen, 3, max_gap=max_gap)]
        assert rows_of(command("restore", "--top=3", *flags, "--", *unseen)) == restored


def test_a_broken_edge_is_as_long_as_max_gap(command):
    (result,) = ip.load_model().restore("] 99 342", max_gap=1)
    assert (result.text, result.readings[0].probability) == ("?{0,1} 99 342", pytest.approx(0.614, abs=1e-3))
    assert rows_of(command("restore", "] 99 342", "--max-gap=1", "--format=jsonl")) == [result.to_dict()]


def test_a_result_has_the_notes_of_the_command():
    model = ip.fit(["a b", "b a"], smoothing="maximum_likelihood")
    impossible, unseen, weight = model.restore(["a a", "a z", "... a ..."])
    assert impossible.note == impossible.to_dict()["note"] == "the model gives this text no probability"
    assert unseen.unseen_signs == unseen.to_dict()["unseen_signs"] == 1
    assert weight.is_weight
    assert not model.restore("... a ...", max_gap=1)[0].is_weight


def test_a_calibrated_model_gives_its_hit_rate_in_python_too(command):
    fit_calibrated(ip.load_model().sample(150)).save("model.safetensors")
    (result,) = ip.load_model("model.safetensors").restore("267 99 ? 342")
    assert 0 < result.hit_rate < 1
    assert rows_of(command("restore", result.text, "--model=model.safetensors", "--format=jsonl")) == [result.to_dict()]


def test_assuming_a_loss_keeps_the_score_and_the_note_of_the_text_as_written(command):
    asked = ("restore", "] 99 [", "267 ? 342", "--max-gap=1", "--format=jsonl")
    plain, assuming = rows_of(command(*asked)), rows_of(command(*asked, "--if-lost"))
    assert "is a weight" in plain[0]["note"]
    for name in ("text", "log_prob", "note"):
        assert [row.get(name) for row in assuming] == pytest.approx([row.get(name) for row in plain], abs=1e-5)


def test_results_are_the_same_across_blocks_of_rows(monkeypatch):
    texts = ["*267 ? 342", "... 99", "391 ?=59 211", "", "59|65 211"]
    whole = [(result, result.to_dict()) for result in ip.load_model().restore(texts)]
    monkeypatch.setattr("indus_prob.models.results._BLOCK_TEXTS", 2)
    assert [(result, result.to_dict()) for result in ip.load_model().restore(texts)] == whole


@pytest.mark.parametrize("name", ["dot_misread.csv", "dot_refused.csv"])
def test_a_hyphenated_edition_has_one_reading(command, name):
    shutil.copy(Path(__file__).parents[1] / "faults" / name, name)
    texts = [row["text"] for row in rows_of(command("corpus", name, "--format=jsonl"))]
    assert texts == [row["text"] for row in rows_of(command("restore", "--input", name, "--format=jsonl"))]
    assert all(" " in text for text in texts)


def test_only_a_native_file_holds_a_calibration(command):
    printed = command("train", "surrogate", "--family=pcfg", "--calibrate", "--output=x.pcfg", status=2)
    assert "only a .safetensors file can hold a calibration" in printed.err
