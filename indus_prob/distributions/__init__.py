"""Pyro distributions over whole texts of any length, with all damage summed out."""

from indus_prob.distributions.backoff import Backoff
from indus_prob.distributions.base import Average, TextDistribution
from indus_prob.distributions.chains import HiddenMarkov, MarkovChain
from indus_prob.distributions.grammar import Grammar
from indus_prob.distributions.texts import Texts
from indus_prob.distributions.written import WrittenGrammar

__all__ = [
    "Average",
    "Backoff",
    "Grammar",
    "HiddenMarkov",
    "MarkovChain",
    "TextDistribution",
    "Texts",
    "WrittenGrammar",
]
