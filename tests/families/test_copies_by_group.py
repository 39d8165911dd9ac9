"""A process for each group over a shared one, against the formula and brute force."""

import json
import math
from collections import Counter

import numpy as np
import pytest
from oracles import enumerate_text
from scipy.stats import chisquare

import indus_prob as ip

LINES = [
    *[("seal", text) for text in ("a b c", "a b c", "a c c", "b a")],
    *[("tablet", text) for text in ("b a", "b a", "b a", "c", "b a")],
    ("", "a a c"),
]
D, THETA = 0.4, 2.0


@pytest.fixture
def path(write):
    return write("objects.csv", "id,kind,text\n" + "".join(f"L{n},{g},{t}\n" for n, (g, t) in enumerate(LINES)))


@pytest.fixture
def model(path):
    return ip.fit(path, "copies", by="kind", discount=D, concentration=THETA)


def formula(model, group, lines=LINES):
    def process(counts, signs, base):
        return (max(counts[signs] - D, 0) + (THETA + D * len(counts)) * base) / (counts.total() + THETA)

    def score(signs):
        if group not in ("seal", "tablet"):
            return (4 * formula(model, "seal", lines)(signs) + 5 * formula(model, "tablet", lines)(signs)) / 9
        shared = Counter(tuple(text.split()) for _, text in set(lines))
        in_group = Counter(tuple(text.split()) for kind, text in lines if kind == group)
        return process(in_group, signs, process(shared, signs, math.exp(model.base.log_prob([signs]).item())))

    return score


@pytest.mark.filterwarnings("ignore:.*under all groups")
@pytest.mark.parametrize("group", ["seal", "tablet", "pot", None])
def test_each_group_and_their_mixture_equal_the_formula(model, group, tmp_path):
    model.save(tmp_path / "m.safetensors")
    for text in ("a ? c", "?{0,2} a", "b a", "*a a c"):
        total, readings, _, _ = enumerate_text(text, model.signs.signs, formula(model, group))
        (result,) = ip.load_model(tmp_path / "m.safetensors").restore(text, 3, group=group, doubt_weight=0.7)
        assert result.log_prob == pytest.approx(math.log(total), abs=1e-5)
        best = sorted(readings.values(), reverse=True)[:3]
        assert [reading.probability for reading in result.readings] == pytest.approx(best, abs=1e-5)
        assert ("no kind that the model knows" in (result.note or "")) == (group in ("pot", None))


def test_a_training_line_is_left_out_of_both_processes(model, path):
    with pytest.warns(ip.CorpusWarning, match="under all groups by their shares"):
        scores = model.log_prob(ip.read_corpus(path)).exp().tolist()
    others = [LINES[:line] + LINES[line + 1 :] for line in range(len(LINES))]
    expected = [
        formula(model, kind, rest)(tuple(text.split())) for (kind, text), rest in zip(LINES, others, strict=True)
    ]
    assert scores == pytest.approx(expected, rel=1e-5)


def test_memberships_follow_bayes_rule(model):
    joint = np.array([4 * formula(model, "seal")(("b", "a")), 5 * formula(model, "tablet")(("b", "a"))])
    assert model.groups == ["seal", "tablet"]
    assert model.memberships(["b a"])[0].tolist() == pytest.approx(joint / joint.sum(), abs=1e-5)


def test_samples_follow_their_own_group(model):
    drawn = model.sample(4000)
    assert np.mean(drawn.metadata["kind"] == "seal") == pytest.approx(4 / 9, abs=0.04)
    for group in model.groups:
        counts, score = Counter(drawn.select(drawn.metadata["kind"] == group)), formula(model, group)
        shares = [score(tuple(text.split())) / (1 - score(())) for text in ("a b c", "b a", "c")]
        observed = [counts[text] for text in ("a b c", "b a", "c")]
        expected = counts.total() * np.array([*shares, 1 - sum(shares)])
        assert chisquare([*observed, counts.total() - sum(observed)], expected).pvalue > 1e-4


def test_the_commands_take_groups_from_a_column_or_a_flag(command, path, write):
    command("train", path, "--family=copies", "--set", "by=kind", "-o", "m.safetensors")
    model, flags = ip.load_model("m.safetensors"), ("--model=m.safetensors", "--format=jsonl")
    asked = write("asked.csv", "id,Kind,text\nX,seal,? a\nY,tablet,? a\nZ,,? a\n")
    expected = [model.restore("? a", group=group)[0].log_prob for group in ("seal", "tablet", None)]
    for name in ("score", "restore"):
        rows = [json.loads(line) for line in command(name, "-i", asked, *flags).out.splitlines()]
        assert [row["log_prob"] for row in rows] == pytest.approx(expected)
        assert ["note" in row for row in rows] == [False, False, True]
        assert json.loads(command(name, "? a", "--group=tablet", *flags).out)["log_prob"] == pytest.approx(expected[1])
    assert json.loads(command("generate", "--count=1", "--group=seal", *flags).out)["kind"] == "seal"
    assert "Did you mean 'seal'" in command("generate", "--group=seals", *flags, status=2).err
    assert "has no groups" in command("score", "267", "--group=seal", status=2).err


def test_a_missing_column_is_refused(path):
    with pytest.raises(ip.InputError, match=r"no column 'site' to group by\. Its columns of metadata: kind"):
        ip.fit(path, "copies", by="site")


def test_letter_case_matters_only_where_it_tells_groups_apart(model, write):
    assert model.log_prob("b a", group="TABLET") == model.log_prob("b a", group="tablet")
    assert list(model.sample(3, group="Seal")) == list(model.sample(3, group="seal"))
    twins = ip.fit(write("twins.csv", "id,kind,text\n1,ab,a b\n2,AB,b a\n"), "copies", by="kind")
    assert twins.log_prob("a b", group="ab") > twins.log_prob("a b", group="AB")
    with pytest.warns(ip.CorpusWarning, match="no kind that the model knows"):
        twins.restore("a ?", group="Ab")


@pytest.mark.parametrize("verb", ["restore", "score"])
def test_a_command_counts_the_texts_of_unknown_groups(model, command, write, verb):
    model.save("m.safetensors")
    texts = write("new.csv", "id,kind,text\n1,seal,a ?\n2,seals,b ?\n3,pot,c ?\n")
    printed = command(verb, "--input", texts, "--model", "m.safetensors", "--output", "out.jsonl")
    assert "Warning: in 2 of the rows, the text has no kind that the model knows (tablet, seal)" in printed.err
