"""Learnt smoothing over a low-rank bigram, which gives an unseen pair the odds of similar signs."""

import pyro
import pyro.distributions as dist
import torch

import indus_prob as ip
from indus_prob.distributions import Backoff, MarkovChain
from indus_prob.smoothing import PitmanYor


@ip.program(steps=400, draws=30)
def low_rank_base(signs: ip.SignList, corpus: ip.Corpus, order: int = 3, rank: int = 16) -> Backoff:
    size = len(signs) + 1
    shares = pyro.sample("shares", dist.Beta(2.0, 2.0).expand([order, 3]).to_event(2))
    strength = pyro.sample("strength", dist.LogNormal(0.0, 1.5).expand([order]).to_event(1))
    scale = pyro.sample("scale", dist.LogNormal(-0.5, 0.5))
    bias = pyro.sample("bias", dist.Normal(0.0, 2.0).expand([size]).to_event(1))
    before, after = pyro.sample("vectors", dist.Normal(0.0, scale).expand([2, size, rank]).to_event(3))
    smoothing = PitmanYor(shares * torch.tensor([1.0, 2.0, 3.0]), strength)
    return Backoff(corpus, order, smoothing, MarkovChain(logits=bias + before @ after.T))
