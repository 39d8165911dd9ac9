"""Dirichlet priors on the rules of a written grammar, around the probabilities that it gives them."""

from functools import cache
from pathlib import Path

import pyro
import pyro.distributions as dist

import indus_prob as ip
from indus_prob.distributions import Grammar, WrittenGrammar

FIELDS = str(Path(__file__).with_name("three_fields.pcfg"))
read = cache(WrittenGrammar.read)


@ip.program(steps=300, draws=20)
def rule_priors(signs: ip.SignList, grammar: str = FIELDS, strength: float = 5.0) -> Grammar:
    """Each symbol is a site, so `model.draws["Closing"]` is the posterior of that symbol's rules."""
    written = read(grammar, signs)
    probs = {
        symbol: pyro.sample(symbol, dist.Dirichlet(1 + strength * as_written))
        for symbol, as_written in written.probs.items()
    }
    return written.distribution(probs)
