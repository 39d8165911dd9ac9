"""Classes of texts: a mixture of bigrams, which share their structure and differ in the signs that they favour."""

import pyro
import pyro.distributions as dist
import torch

import indus_prob as ip
from indus_prob.distributions import Average, MarkovChain


@ip.program(draws=40)
def text_classes(signs: ip.SignList, classes: int = 3, rank: int = 8) -> Average:
    """`model.memberships(texts)` gives each text's posterior over the classes."""
    size = len(signs) + 1
    shares = pyro.sample("shares", dist.Dirichlet(torch.full([classes], 5.0)))
    bias = pyro.sample("bias", dist.Normal(0.0, 2.0).expand([size]).to_event(1))
    before, after = pyro.sample("vectors", dist.Normal(0.0, 0.7).expand([2, size, rank]).to_event(3))
    liking = pyro.sample("liking", dist.Normal(0.0, 1.0).expand([classes, size]).to_event(2))
    return Average(MarkovChain(logits=bias + before @ after.T + liking[:, None, :], order=2), shares)
