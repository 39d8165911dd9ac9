"""A bigram whose rows have a Dirichlet prior around Witten-Bell's estimate of how common each sign is."""

from functools import cache

import pyro
import pyro.distributions as dist
import torch
from torch import Tensor

import indus_prob as ip
from indus_prob.distributions import MarkovChain


@cache
def witten_bell(corpus: ip.Corpus) -> Tensor:
    """Of order 1. A prior that had already seen the corpus's pairs would count them twice."""
    unigram = ip.fit(corpus, "ngram", order=1, smoothing="witten_bell")
    return unigram.transitions([""])[0].to(torch.get_default_device())  # which is the device of the program's fit


@ip.program(inference="map", learning_rate=0.3)
def dirichlet_bigram(signs: ip.SignList, corpus: ip.Corpus, strength: float = 20.0) -> MarkovChain:
    """The prior's mode is Witten-Bell's, and is worth `strength` observations in each row."""
    with pyro.plate("contexts", len(signs) + 1):
        rows = pyro.sample("rows", dist.Dirichlet(1 + strength * witten_bell(corpus)))
    return MarkovChain(rows)
