"""From the tensors that a model stores back to its members."""

from collections.abc import Mapping

from torch import Tensor

from indus_prob.corpus.signs import SignList
from indus_prob.distributions.base import TextDistribution
from indus_prob.distributions.chains import HiddenMarkov, MarkovChain
from indus_prob.distributions.grammar import Grammar
from indus_prob.inference.latent.engine import Engine

TABLE_NAMES = ("logits", "transitions", "emissions", "root", "pairs", "emit", "unary", "branch", "left", "right")


def engine_for(tables: Mapping[str, Tensor]) -> Engine:
    """For the `tables` of any of the three distributions."""
    if "logits" in tables:
        return MarkovChain.engine_for(tables)
    return HiddenMarkov.engine_for(tables) if "transitions" in tables else Grammar.engine_for(tables)


def from_tables(tables: Mapping[str, Tensor], signs: SignList, member: int | None = None) -> TextDistribution:
    """All the members as a batch, or one of them."""
    own = {name: table if member is None else table[member] for name, table in tables.items()}
    if "logits" in tables:
        return MarkovChain(logits=own["logits"], order=tables["logits"].dim() - 1, signs=signs)
    if "transitions" in tables:
        return HiddenMarkov(own["transitions"], own["emissions"], signs=signs)
    if "pairs" in tables:
        return Grammar(own["root"][..., 0, :], own["pairs"], own["emissions"], signs=signs)
    return Grammar.of_forks(own, signs)
