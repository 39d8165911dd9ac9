"""Model files: our own format, and ARPA."""

import gzip
import json
import math
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from oracles import SMOOTHINGS, arpa_scorer, check_restoration, damaged_texts, training_texts
from safetensors import safe_open
from safetensors.torch import save_file

import indus_prob as ip
from indus_prob.corpus.surrogate import surrogate_corpus
from indus_prob.models.container import FORMAT_VERSION

FIXTURES = Path(__file__).parents[1] / "fixtures"
ARPA = """
\\data\\
ngram 1=4
ngram 2=2

\\1-grams:
-99\t<s>\t-0.3
-0.5\t</s>
-0.4\ta\t9.609759e-05
-0.6\tb

\\2-grams:
-0.1\t<s> a
-0.2\ta b
\\end\\
"""


def test_an_exponent_and_no_blank_line_before_the_end(write):
    """Known faults of two other ARPA readers."""
    model = ip.load_model(write("m.arpa", ARPA))
    log10 = (model.log_prob(["a", "b", "a b", "a z"]) / math.log(10)).tolist()
    assert log10 == pytest.approx([-0.1 + 9.609759e-05 - 0.5, -0.3 - 0.6 - 0.5, -0.8, -0.6], abs=1e-6)
    assert "skipped" in model.unseen_treatment


@pytest.mark.parametrize(
    "variant",
    [
        ARPA.replace("\n", "\r\n"),
        ARPA.replace("\t", " "),
        "\ufeff" + ARPA,
        ARPA.replace("=", " =  "),
        "made by hand" + ARPA,
    ],
)
def test_arpa_as_other_programs_write_it(write, variant):
    expected = ip.load_model(write("m.arpa", ARPA)).log_prob(["a b a"])
    assert ip.load_model(write("v.lm", gzip.compress(variant.encode()))).log_prob(["a b a"]) == expected


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("\\end\\", "", "cut short"),
        ("ngram 2=2", "ngram 2=3", "promises"),
        ("a b", "a c", "line 14: 'c' is not among the unigrams"),
        ("-0.2", "0.2", "line 14: expected a log10 probability"),
        ("-0.2", "nan", "line 14"),
        ("a b", "<s> a", "stands twice"),
        ("</s>", "c", "lack <s> or </s>"),
        ("\\data\\", "", "neither"),
    ],
)
def test_broken_arpa_is_refused(write, old, new, message):
    with pytest.raises(ip.InputError, match=message):
        ip.load_model(write("m.arpa", ARPA.replace(old, new)))


@given(st.integers(0, len(ARPA) - 1), st.text("\\-=:\t\n 019e<>sab", max_size=3))
def test_mangled_arpa_loads_or_is_refused_but_never_crashes(tmp_path_factory, place, insert):
    path = tmp_path_factory.getbasetemp() / "mangled.arpa"
    path.write_text(ARPA[:place] + insert + ARPA[place + 1 :])
    try:
        assert not ip.load_model(path).log_prob(["a b", "? a"]).isnan().any()
    except ip.InputError as error:
        assert "mangled.arpa" in str(error)


@given(st.integers(0, 10**6), st.lists(damaged_texts(), min_size=1, max_size=2))
def test_any_arpa_restores_exactly_even_with_prefixes_and_suffixes_missing(tmp_path_factory, seed, texts):
    rng = np.random.default_rng(seed)
    sections = [{(word,) for word in ("<s>", "</s>", "<unk>", *"abc")}]
    for order in range(2, rng.integers(2, 6)):
        words = [["<s>", *"abc"], *[list("abc")] * (order - 2), [*"abc", "</s>"]]
        sections.append({tuple(str(rng.choice(place)) for place in words) for _ in range(6)})
    lines = ["\\data\\", *(f"ngram {n}={len(grams)}" for n, grams in enumerate(sections, 1))]
    for order, grams in enumerate(sections, 1):
        lines.append(f"\\{order}-grams:")
        for gram in sorted(grams):
            backoff = f"\t{rng.normal():.4f}" * (order < len(sections))
            lines.append(f"{-rng.exponential():.4f}\t{' '.join(gram)}{backoff}")
    path = tmp_path_factory.getbasetemp() / "random.arpa"
    path.write_text("\n".join([*lines, "\\end\\"]))
    check_restoration(ip.load_model(path), texts, arpa_scorer(path))


@given(
    texts=training_texts(),
    order=st.integers(1, 5),
    smoothing=st.sampled_from(SMOOTHINGS),
    unseen=st.sampled_from(["score", "skip"]),
    ending=st.sampled_from([".arpa", ".arpa.gz", ".safetensors"]),
)
def test_a_model_survives_a_round_trip(tmp_path_factory, texts, order, smoothing, unseen, ending):
    model = ip.fit(texts, order=order, smoothing=smoothing, unseen=unseen)
    model.save(path := tmp_path_factory.getbasetemp() / f"trip{ending}")
    probes = [*texts, "c z a", "a ... b"]
    assert ip.load_model(path).log_prob(probes).tolist() == pytest.approx(model.log_prob(probes).tolist(), abs=1e-4)


@pytest.mark.parametrize("unseen", ["score", "skip"])
def test_arpa_keeps_the_weight_of_doubt_and_the_unseen_signs_of_a_published_list(tmp_path, unseen):
    model = ip.fit(["267 99 342", "267 48 342"], unseen=unseen)
    model.save(tmp_path / "m.arpa")
    loaded, probes = ip.load_model(tmp_path / "m.arpa"), ["267 *48 342", "267 220 342"]
    assert loaded.log_prob(probes).tolist() == pytest.approx(model.log_prob(probes).tolist(), abs=1e-5)
    assert loaded.count_unseen(probes).tolist() == [0, 1]


def test_srilm_s_files_give_srilm_s_scores(ebuds, ebuds_folds, reference):
    rows = [json.loads(line) for line in (reference / "srilm" / "scores.jsonl").read_text().splitlines()]
    expected = {f"{row['smoothing']}.{row['setting']}.{row['order']}.arpa.gz": row["text_log10"] for row in rows}
    paths = sorted((reference / "srilm").glob("*.arpa.gz"))
    assert len(paths) == 8
    for path in paths:
        ours = ip.load_model(path).log_prob(ebuds.select(ebuds_folds == 0)).numpy() / math.log(10)
        assert np.abs(ours - expected[path.name]).max() < 1e-4, path.name


@pytest.mark.parametrize("smoothing", SMOOTHINGS[:-1])
@pytest.mark.parametrize("order", [1, 2, 3, 5])
def test_kenlm_reads_our_files_and_agrees(tmp_path, smoothing, order):
    kenlm = pytest.importorskip("kenlm", reason="KenLM is in the `benchmarks` extra")
    model = ip.fit(surrogate_corpus(), order=order, smoothing=smoothing, min_counts=(1, 1, 1, 2))
    model.save(tmp_path / "m.arpa")
    texts = [*surrogate_corpus(1)[:200], "417 1 416 416"]
    peer = kenlm.Model(str(tmp_path / "m.arpa"))
    ours = (model.log_prob(texts) / math.log(10)).tolist()
    assert [peer.score(text) for text in texts] == pytest.approx(ours, abs=1e-4)


def test_the_header_holds_the_version_the_signs_and_the_provenance(tmp_path):
    corpus = ip.parse_texts(["abc", "cab"], separator="characters")
    ip.fit(corpus, order=3).save(tmp_path / "m.safetensors")
    with safe_open(tmp_path / "m.safetensors", "pt") as file:
        header = json.loads(file.metadata()["indus_prob"])
    assert (header["format_version"], header["signs"]["signs"]) == (FORMAT_VERSION, ["a", "b", "c", "<unk>"])
    model = ip.load_model(tmp_path / "m.safetensors")
    assert model.provenance["fingerprint"] == corpus.fingerprint()
    assert model.restore("a?c")[0].readings[0].signs == ["a", "b", "c"]


@pytest.mark.filterwarnings("ignore:.*scored under all groups")
@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_files_of_every_format_version_open(version):
    """The mixture holds a model of every other family."""
    expected = json.loads((FIXTURES / f"format-{version}.json").read_text())
    for name, scores in expected["log_prob"].items():
        model = ip.load_model(FIXTURES / f"format-{version}-{name}.safetensors")
        assert model.log_prob(expected["texts"]).tolist() == pytest.approx(scores, abs=1e-4)


def test_damaged_foreign_and_newer_files_get_clear_errors(tmp_path, write):
    ip.load_model().save(tmp_path / "m.safetensors")
    whole = (tmp_path / "m.safetensors").read_bytes()
    flipped = whole[:-900] + bytes([whole[-900] ^ 1]) + whole[-899:]
    for content in (whole[:5], whole[:100], whole[:-1], flipped, b"", b"\x80\x04pickle"):
        with pytest.raises(ip.InputError, match=r"bad\.safetensors: the file is cut short, damaged or not a model"):
            ip.load_model(write("bad.safetensors", content))
    save_file({"weight": torch.ones(1)}, tmp_path / "other.safetensors")
    with pytest.raises(ip.InputError, match="not an indus-prob model"):
        ip.load_model(tmp_path / "other.safetensors")
    with pytest.raises(ip.InputError, match="Upgrade"):
        ip.load_model(
            write("new.safetensors", whole.replace(b'format_version\\": %d' % FORMAT_VERSION, b'format_version\\": 9'))
        )
    with pytest.raises(ip.InputError, match="Check the path"):
        ip.load_model(tmp_path / "absent.arpa")
    with pytest.raises(ip.InputError, match="must end in"):
        ip.load_model().save(tmp_path / "m.pt")


def test_a_killed_write_leaves_the_old_file_whole(tmp_path, write):
    target = write("kept.txt", "old")
    script = (
        "import sys, time; from indus_prob.files import atomic_write\n"
        "with atomic_write(sys.argv[1]) as f: f.write('new'); f.flush(); print(flush=True); time.sleep(60)"
    )
    with subprocess.Popen([sys.executable, "-c", script, target], stdout=subprocess.PIPE) as process:
        process.stdout.readline()
        process.kill()
    assert [path.read_text() for path in sorted(tmp_path.iterdir())] == ["new", "old"]
    assert target.read_text() == "old"
