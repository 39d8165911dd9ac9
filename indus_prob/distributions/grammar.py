"""Stochastic context-free grammars."""

from collections.abc import Mapping

from torch import Tensor

from indus_prob.corpus.signs import SignList
from indus_prob.distributions.base import TextDistribution, as_table
from indus_prob.errors import InputError
from indus_prob.inference.latent.context_free import GrammarEngine
from indus_prob.inference.latent.rules import Forks, WholeRules


class Grammar(TextDistribution):
    """Whole rules `A -> B C`. The symbols are the phrases, which branch, and then the classes, which emit a sign.

    `WrittenGrammar` makes one from named rules. Probability that goes to derivations which never end is lost to
    `log_prob`, and samples are drawn from the rest.

    Args:
        root: `[symbols]`: what a whole text is.
        rules: `[phrases, symbols, symbols]`, which sums to 1 over the last two axes, the left and the right child.
        emissions: `[classes, V]`.
        signs: as for `MarkovChain`.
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
        self.root, self.rules = as_table("root", root, 1), as_table("rules", rules, 3)
        self.emissions = as_table("emissions", emissions, 2)
        symbols = self.rules.shape[-3] + self.emissions.shape[-2]
        if self.rules.shape[-2:] != (symbols, symbols) or self.root.shape[-1] != symbols:
            raise InputError(
                "A Grammar takes `root` [symbols], `rules` [phrases, symbols, symbols] and `emissions` [classes, "
                f"signs], with symbols = phrases + classes. It got the shapes {tuple(self.root.shape)}, "
                f"{tuple(self.rules.shape)} and {tuple(self.emissions.shape)}."
            )
        tables = {"root": (self.root[..., None, :], 2), "pairs": (self.rules, 3), "emissions": (self.emissions, 2)}
        super().__init__(tables, self.emissions.shape[-1], signs, validate_args)
        self.check_rows("root", self.root)
        self.check_rows("rules", self.rules, axes=2)
        self.check_rows("emissions", self.emissions)

    @classmethod
    def of_forks(cls, tables: Mapping[str, Tensor], signs: SignList) -> "Grammar":
        """From the fields of `Forks`, with any batch in the place of its members."""
        grammar = cls.__new__(cls)
        TextDistribution.__init__(grammar, {name: (own, 2) for name, own in tables.items()}, len(signs), signs, None)
        return grammar

    @staticmethod
    def engine_for(tables: Mapping[str, Tensor]) -> GrammarEngine:
        return GrammarEngine(WholeRules(**tables) if "pairs" in tables else Forks(**tables))
