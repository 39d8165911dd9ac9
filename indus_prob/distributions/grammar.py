"""Probabilistic context-free grammars."""

from collections.abc import Mapping

from torch import Tensor

from indus_prob.corpus.signs import SignList
from indus_prob.distributions.base import DenseDistribution, as_table, flatten_batch
from indus_prob.distributions.parameters import DenseGrammarParameters, FactoredGrammarParameters
from indus_prob.errors import InputError


class Grammar(DenseDistribution):
    """A probabilistic context-free grammar in Chomsky normal form, scored by the inside algorithm.

    Its symbols are the nonterminals (phrases), which branch, and then the preterminals (classes), which emit a sign.
    Each distinct run of slots costs `phrases · symbols²`. Probability that goes to derivations which never end is lost
    to `log_prob`, and samples are drawn from the rest. `WrittenGrammar` makes one from named rules.

    Args:
        root: `[symbols]`: the probability that each symbol is a whole text.
        rules: `[phrases, symbols, symbols]`, which sums to 1 over the last two axes, the left and the right child.
        emissions: `[classes, V]`.
        signs: The list that the ids are in. Without it, a corpus is taken in its own ids.
        validate_args: Whether to check the probabilities. By default, Pyro's setting decides.

    Example:
        >>> import torch
        >>> import indus_prob as ip
        >>> rules = torch.tensor([[[0.0, 0.0], [0.4, 0.6]]])  # P -> C P | C C
        >>> grammar = Grammar(torch.tensor([1.0, 0.0]), rules, emissions=torch.tensor([[0.5, 0.5]]))
        >>> [round(p, 3) for p in grammar.log_prob(ip.parse_texts(["a b", "a b a"])).exp().tolist()]
        [0.15, 0.03]
    """

    def __init__(
        self,
        root: Tensor,
        rules: Tensor,
        emissions: Tensor,
        *,
        signs: SignList | None = None,
        validate_args: bool | None = None,
    ) -> None:
        self.root = as_table("root", root, 1)
        self.pairs = as_table("rules", rules, 3)
        """The argument `rules`, whose name is taken by the method that lists them."""
        self.emissions = as_table("emissions", emissions, 2)
        symbols = self.pairs.shape[-3] + self.emissions.shape[-2]
        if self.pairs.shape[-2:] != (symbols, symbols) or self.root.shape[-1] != symbols:
            raise InputError(
                "A Grammar takes `root` [symbols], `rules` [phrases, symbols, symbols] and `emissions` [classes, "
                f"signs], with symbols = phrases + classes. It got the shapes {tuple(self.root.shape)}, "
                f"{tuple(self.pairs.shape)} and {tuple(self.emissions.shape)}."
            )
        tables = {"root": (self.root[..., None, :], 2), "pairs": (self.pairs, 3), "emissions": (self.emissions, 2)}
        tensors, batch_shape = flatten_batch("Grammar", tables)
        super().__init__(DenseGrammarParameters(**tensors), batch_shape, self.emissions.shape[-1], signs, validate_args)
        self.check_probabilities("root", self.root)
        self.check_probabilities("rules", self.pairs, axes=2)
        self.check_probabilities("emissions", self.emissions)

    @classmethod
    def factored(cls, tables: Mapping[str, Tensor], written: Tensor, signs: SignList) -> "Grammar":
        """Make a grammar from the fields of `FactoredGrammarParameters`, with any batch in the place of components."""
        tensors, batch_shape = flatten_batch("Grammar", {name: (table, 2) for name, table in tables.items()})
        parameters = FactoredGrammarParameters(**tensors, written=written)
        grammar = cls.__new__(cls)
        DenseDistribution.__init__(grammar, parameters, batch_shape, len(signs), signs, None)
        return grammar
