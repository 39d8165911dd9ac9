"""A bigram in which each sign is two short vectors: one for what follows it, and one for what it follows."""

import pyro
import pyro.distributions as dist

import indus_prob as ip
from indus_prob.distributions import MarkovChain


@ip.program
def low_rank(signs: ip.SignList, rank: int = 24) -> MarkovChain:
    size = len(signs) + 1  # the last symbol is a text's edge
    scale = pyro.sample("scale", dist.LogNormal(-0.5, 0.5))
    bias = pyro.sample("bias", dist.Normal(0.0, 2.0).expand([size]).to_event(1))
    before = pyro.sample("before", dist.Normal(0.0, scale).expand([size, rank]).to_event(2))
    after = pyro.sample("after", dist.Normal(0.0, scale).expand([size, rank]).to_event(2))
    return MarkovChain(logits=bias + before @ after.T)
