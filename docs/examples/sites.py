"""A bigram for each site, with partial pooling: the sites share one chain, and each shifts every sign's log odds."""

import pyro
import pyro.distributions as dist

import indus_prob as ip
from indus_prob.distributions import MarkovChain


@ip.program(by="site", draws=40)
def regional(signs: ip.SignList, groups: list[str], rank: int = 8) -> MarkovChain:
    """`spread` is how far the groups differ, in log odds. Near 0 they are one."""
    size = len(signs) + 1
    bias = pyro.sample("bias", dist.Normal(0.0, 2.0).expand([size]).to_event(1))
    before, after = pyro.sample("vectors", dist.Normal(0.0, 0.7).expand([2, size, rank]).to_event(3))
    spread = pyro.sample("spread", dist.HalfNormal(0.5))
    with pyro.plate("groups", len(groups)):
        liking = pyro.sample("liking", dist.Normal(0.0, 1.0).expand([size]).to_event(1))
    shift = pyro.deterministic("shift", spread * liking)
    return MarkovChain(logits=bias + before @ after.T + shift[:, None, :], order=2)
