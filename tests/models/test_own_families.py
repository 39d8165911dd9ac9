"""A user's family that breaks the contract is refused, and not given a flattering score."""

import math
from pathlib import Path

import pytest
import torch

import indus_prob as ip
from indus_prob.distributions import MarkovChain
from indus_prob.plugins import load_plugins

EXAMPLE = (Path(__file__).parents[2] / "docs" / "examples" / "skip_bigram.py").read_text()
BUFFER = 'self.register_buffer("tables", torch.zeros(0))'


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("counts.sum(2,", "counts.sum(1,", "add up to"),
        ("/ 2).log()", "/ 2)", "add up to"),
        ("/ 2).log()", "/ 2).log() + (state[:, 1:] == 2)", "after 2 signs its probabilities add up to 2.718"),
        ("/ 2).log()", "/ 2).log()[:, :-1]", "shape"),
        (".div(2).log()", ".log()", "`weigh` does not give"),
        (".div(2).log()", ".div(2).log() * (symbols < len(self.signs))", "`weigh` does not give"),
        (".div(2).log()", ".div(2).log()[:, None]", "`weigh` does not give"),
        ("def advance", "def advanse", "no method `advance`"),
        ("torch.full((1, 2), len(self.signs), device=self.device)", "0", "one row"),
        (BUFFER, "self.tables = torch.full((2, 5, 5), 0.2)", "register_buffer"),
        (BUFFER, "pass", "register_buffer"),
    ],
)
def test_a_broken_family_is_refused(write, old, new, message):
    assert old in EXAMPLE
    load_plugins([write("broken.py", EXAMPLE.replace(old, new).replace('"skip_bigram"', '"broken"'))])
    with pytest.raises(ip.InputError, match=message):
        ip.fit(["a b c", "c a b a", "b b"], "broken")


def test_weigh_may_be_left_out(write):
    load_plugins([write("plain.py", EXAMPLE.partition("    def weigh")[0].replace('"skip_bigram"', '"plain"'))])
    load_plugins([write("fast.py", EXAMPLE.replace('"skip_bigram"', '"fast"'))])
    plain, fast = (ip.fit(["a b c", "c a b a"], name).log_prob(["a ? c", "b"]).tolist() for name in ("plain", "fast"))
    assert plain == pytest.approx(fast)


def test_a_smoothing_method_that_discounts_too_much_is_refused():
    class Greedy(ip.Smoothing, name="greedy"):
        def forward(self, level):
            return ip.Discounted(level.counts - 2, level.tokens)

    with pytest.raises(ip.InputError, match="more from an n-gram than its count"):
        ip.fit(["a b"], smoothing="greedy")


@pytest.mark.parametrize("name", ["ngram", "recurrent"])
def test_the_name_of_a_built_in_family_is_refused(write, name):
    with pytest.raises(ip.InputError, match=f"{name} is the name of a built-in family"):
        load_plugins([write("taken.py", EXAMPLE.replace('"skip_bigram"', f'"{name}"'))])
    assert type(ip.fit(["a b", "b a"], "ngram")).__module__.startswith("indus_prob.families")


def test_a_function_stands_for_itself_and_not_for_its_name():
    def define(end_logit):
        @ip.program
        def namesake(signs):
            return MarkovChain(logits=torch.tensor([0.0] * len(signs) + [end_logit]))

        return namesake

    first, second = define(0.0), define(math.log(3))
    ends = [ip.fit(["a b"], function).log_prob("").exp().item() for function in (first, second, "namesake")]
    assert ends == pytest.approx([1 / 4, 1 / 2, 1 / 2])


def test_a_function_that_is_no_program_is_refused():
    def hmm(signs):
        return MarkovChain(logits=torch.zeros(len(signs) + 1))

    with pytest.raises(ip.InputError, match=r"hmm is no family\. Put @ip\.program"):
        ip.fit(["a b", "b a"], hmm)


def test_a_smoothing_method_may_hold_a_tensor_that_has_a_gradient():
    class Learnt(ip.Smoothing, name="with_a_gradient"):
        def forward(self, level):
            return ip.Discounted(level.counts - torch.tensor(0.5, requires_grad=True), level.tokens)

    model = ip.fit(["a b"], smoothing="with_a_gradient")
    assert model.transitions(["a"])[0, model.signs.ids["b"]].item() == pytest.approx(0.5)
