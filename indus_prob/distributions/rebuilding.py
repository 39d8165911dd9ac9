"""From the parameters that a model keeps back to a distribution."""

from indus_prob.corpus.signs import SignList
from indus_prob.distributions.base import DenseDistribution
from indus_prob.distributions.chains import HiddenMarkov, MarkovChain
from indus_prob.distributions.grammar import Grammar
from indus_prob.distributions.parameters import (
    ChainParameters,
    DenseGrammarParameters,
    FactoredGrammarParameters,
    HmmParameters,
    Parameters,
)


def distribution_of(parameters: Parameters, signs: SignList, component: int | None = None) -> DenseDistribution:
    """Return all the components as a batch, or one of them with no batch."""
    picked = slice(None) if component is None else component
    match parameters:
        case ChainParameters(logits):
            return MarkovChain(logits=logits[picked], order=logits.dim() - 1, signs=signs)
        case HmmParameters(transitions, emissions):
            return HiddenMarkov(transitions[picked], emissions[picked], signs=signs)
        case DenseGrammarParameters(root, pairs, emissions):
            return Grammar(root[picked, 0], pairs[picked], emissions[picked], signs=signs)
        case FactoredGrammarParameters():
            tensors = {name: tensor[picked] for name, tensor in parameters.tensors.items()}
            return Grammar.factored(tensors, parameters.written, signs)
    raise TypeError(f"No distribution has {type(parameters).__name__}.")
