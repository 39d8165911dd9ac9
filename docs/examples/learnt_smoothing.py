"""Kneser-Ney smoothing whose discounts and strengths are learnt, for each order."""

import pyro
import pyro.distributions as dist
import torch

import indus_prob as ip
from indus_prob.distributions import Backoff
from indus_prob.smoothing import PitmanYor


@ip.program(steps=300)
def learnt_smoothing(signs: ip.SignList, corpus: ip.Corpus, order: int = 3, smoothing: str = "learnt") -> Backoff:
    """The counts 1, 2, and 3 or more each give up a share of 1, 2 and 3. `smoothing` can name a fixed rival."""
    if smoothing != "learnt":
        return Backoff(corpus, order, smoothing)
    shares = pyro.sample("shares", dist.Beta(2.0, 2.0).expand([order, 3]).to_event(2))
    strength = pyro.sample("strength", dist.LogNormal(0.0, 1.5).expand([order]).to_event(1))
    discount = pyro.deterministic("discount", shares * torch.tensor([1.0, 2.0, 3.0]))
    return Backoff(corpus, order, PitmanYor(discount, strength), folds=20)
