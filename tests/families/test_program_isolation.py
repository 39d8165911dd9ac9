"""No fit depends on an earlier one, and networks train, in every idiom for modules and parameters."""

import itertools
import random
import textwrap

import pyro
import pytest
import torch
from torch import nn

import indus_prob as ip
from indus_prob.distributions import MarkovChain
from indus_prob.notes import cautions

FIRST, OTHER = ["a b", "a b b", "a a b", "a b c"] * 2, ["c c a", "c b", "b a", "c"] * 2
PREAMBLE = """
import collections, functools, types, numpy as np, pyro, torch
from pyro.nn import PyroModule, PyroParam
from torch import nn
import indus_prob as ip
from indus_prob.distributions import MarkovChain

def make(*middle):
    return nn.Sequential(nn.Embedding(5, 4), *middle, nn.Linear(4, 5))

def table(net):
    return pyro.module("net", net)(torch.arange(5))

class Tables(PyroModule):
    def __init__(self):
        super().__init__()
        self.bias = PyroParam(torch.ones(5), constraint=torch.distributions.constraints.positive)
        self.weights = nn.Parameter(torch.randn(5, 5))

    def forward(self):
        return self.weights + self.bias.log()
"""
IDIOMS = {
    "module outside": ("net = make()", "table(net)"),
    "module inside": ("", "table(make())"),
    "module inside, updated": ("", 'pyro.module("net", make(), update_module_params=True)(torch.arange(5))'),
    "dropout and batch norm": ("net = make(nn.BatchNorm1d(4), nn.Dropout(0.2))", "table(net)"),
    "dropout and batch norm inside": ("", "table(make(nn.BatchNorm1d(4), nn.Dropout(0.2)))"),
    "cached module": ("cached = functools.cache(make)", "table(cached())"),
    "module in a dict": ("nets = collections.defaultdict(make)", 'table(nets["net"])'),
    "module in a global": (
        "net = None\ndef lazy():\n    global net\n    net = net or make()\n    return net",
        "table(lazy())",
    ),
    "module of a class": ("class Holder:\n    net = make()", "table(Holder.net)"),
    "module in a default": ("def shared(net=make()):\n    return net", "table(shared())"),
    "PyroModule outside": ("net = Tables()", "net()"),
    "PyroModule inside": ("", "Tables()()"),
    "tensor outside": ("weights = torch.randn(5, 5)", 'pyro.param("weights", weights)'),
    "array outside": ("weights = np.zeros((5, 5), 'f')", 'pyro.param("weights", torch.from_numpy(weights))'),
    "lazy parameter": ("", 'pyro.param("weights", lambda: torch.tensor(np.random.randn(5, 5)).float())'),
    "generator outside": (
        "rng = np.random.default_rng(0)",
        'pyro.param("w", lambda: torch.tensor(rng.random((5, 5))))',
    ),
    "stale cache of the corpus": (
        "cache = {}",
        'pyro.param("w", torch.zeros(5, 5)) + cache.setdefault("n", torch.tensor([*corpus.sign_counts(), 9]) / 9)',
    ),
}


def define(outside, logits):
    names = {"__name__": "a_user_s_file"}
    program = (
        f"@ip.program(inference='map', steps=25)\ndef mine(signs, corpus):\n    return MarkovChain(logits={logits})"
    )
    exec("\n".join([PREAMBLE, textwrap.dedent(outside), program]), names)
    return names


@pytest.mark.parametrize("idiom", IDIOMS)
def test_a_fit_is_trained_and_does_not_depend_on_an_earlier_one(idiom):
    names = define(*IDIOMS[idiom])
    other_first = ip.fit(OTHER, names["mine"])
    first, other, again = (ip.fit(texts, names["mine"]) for texts in (FIRST, OTHER, FIRST))
    assert torch.equal(first.log_prob(FIRST), again.log_prob(FIRST))
    assert torch.equal(other.log_prob(FIRST), other_first.log_prob(FIRST))
    assert first.log_prob(FIRST).mean() > -4.6  # an even chain has -6
    assert first.params
    if "stale" in idiom:
        assert torch.equal(first.log_prob(FIRST), ip.fit(FIRST, define(*IDIOMS[idiom])["mine"]).log_prob(FIRST))


def test_the_user_s_module_is_left_as_it_was_and_the_learnt_weights_give_the_model_without_dropout(tmp_path):
    names = define(*IDIOMS["dropout and batch norm"])
    net = names["net"]
    before = {name: tensor.clone() for name, tensor in net.state_dict().items()}
    ip.fit(FIRST, names["mine"])
    assert all(torch.equal(tensor, before[name]) for name, tensor in net.state_dict().items())
    assert all(module.training for module in net.modules())
    assert all(parameter.grad is None for parameter in net.parameters())

    names = define("net = make(nn.Dropout(0.5))", "table(net)")
    ip.fit(FIRST, names["mine"]).save(tmp_path / "m.safetensors")
    model, net = ip.load_model(tmp_path / "m.safetensors"), names["net"].eval()
    net.load_state_dict({name.removeprefix("net."): weights for name, weights in model.params.items()})
    assert torch.allclose(model.distribution().logits, net(torch.arange(5)).log_softmax(1), atol=1e-6)


def test_a_log_that_the_function_keeps_is_given_back_whole():
    sizes = []

    @ip.program(inference="map", steps=1)
    def logging(signs, corpus):
        sizes.append(len(corpus))
        return MarkovChain(logits=pyro.param("logits", torch.zeros(len(signs) + 1)))

    state = random.getstate()
    for texts in (FIRST, FIRST[:3]):
        ip.fit(texts, logging)
    assert [size for size, _ in itertools.groupby(sizes)] == [8, 3]
    assert random.getstate() == state


@pytest.mark.parametrize(
    ("outside", "logits", "message"),
    [
        ("", "make()(torch.arange(5))", "another distribution at each call.*pyro.module"),
        ("net = make()", "nn.functional.dropout(table(net))", "another distribution at each call.*nn.Dropout"),
        (
            "import itertools\ncalls = itertools.count()",
            'pyro.param("w", torch.zeros(5, 5)) + torch.eye(5) * (next(calls) > 10)',
            "keeps something from one fit to the next",
        ),
    ],
)
def test_what_cannot_be_made_safe_is_refused(outside, logits, message):
    with pytest.raises(ip.InputError, match=message):
        ip.fit(FIRST, define(outside, logits)["mine"])


def test_a_network_that_is_not_registered_is_warned_of():
    net = nn.Embedding(5, 5)

    @ip.program(inference="map", steps=20)
    def forgetful(signs):
        return MarkovChain(logits=net(torch.arange(5)) + pyro.param("bias", torch.zeros(5)))

    assert any(
        "1 of the program's weight tensors are not trained" in note for note in cautions(ip.fit(FIRST, forgetful).notes)
    )
