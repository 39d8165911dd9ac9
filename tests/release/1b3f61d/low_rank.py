"""A user's program in Pyro, written against release 1b3f61d."""

import pyro
import pyro.distributions as dist

import indus_prob as ip
from indus_prob.distributions import MarkovChain


@ip.program(inference="svi", steps=10, draws=20)
def held_low_rank(signs: ip.SignList, rank: int = 2) -> MarkovChain:
    size = len(signs) + 1
    before = pyro.sample("before", dist.Normal(0.0, 1.0).expand([size, rank]).to_event(2))
    after = pyro.sample("after", dist.Normal(0.0, 1.0).expand([size, rank]).to_event(2))
    return MarkovChain(logits=before @ after.T)
