"""A hidden Markov model whose states each prefer some signs to the signs' overall frequencies."""

import pyro
import pyro.distributions as dist

import indus_prob as ip
from indus_prob.distributions import HiddenMarkov


@ip.program
def bayesian_hmm(signs: ip.SignList, states: int = 16) -> HiddenMarkov:
    moves = pyro.sample("moves", dist.Normal(0.0, 2.0).expand([states + 1, states + 1]).to_event(2))
    overall = pyro.sample("overall", dist.Normal(0.0, 2.0).expand([len(signs)]).to_event(1))
    liking = pyro.sample("liking", dist.Normal(0.0, 2.0).expand([states, len(signs)]).to_event(2))
    return HiddenMarkov(transitions=moves.softmax(-1), emissions=(overall + liking).softmax(-1))
