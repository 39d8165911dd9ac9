"""Markov chains, plain and hidden."""

from collections.abc import Mapping

import torch
from torch import Tensor

from indus_prob.corpus.signs import SignList
from indus_prob.distributions.base import TextDistribution, as_table
from indus_prob.errors import InputError
from indus_prob.inference.latent.engine import Engine, safe_log
from indus_prob.inference.latent.hidden import HiddenEngine
from indus_prob.inference.latent.markov import ChainEngine


class MarkovChain(TextDistribution):
    """Each symbol depends on the `order - 1` before it. Of `V` signs, `V` is the start in a context, or the end.

    Args:
        probs: `[V + 1] * order`, which sums to 1 over the last axis.
        logits: the same shape, in the place of `probs`. They are normalised here.
        order: by default, the number of trailing axes of one size. Give it if a batch axis has that size too.
        signs: the list that the ids are in. Without it, a corpus is taken in its own ids.
    """

    def __init__(
        self,
        probs: Tensor | None = None,
        logits: Tensor | None = None,
        *,
        order: int | None = None,
        signs: SignList | None = None,
        validate_args: bool | None = None,
    ) -> None:
        if (probs is None) == (logits is None):
            raise InputError("Give a MarkovChain either `probs` or `logits`.")
        name = "logits" if probs is None else "probs"
        table = as_table(name, logits if probs is None else probs, 1)
        alike = 1
        while alike < table.dim() and table.shape[-alike - 1] == table.shape[-1]:
            alike += 1
        self.order = alike if order is None else order
        if not 1 <= self.order <= alike or table.shape[-1] < 2:
            raise InputError(
                f"`{name}` of a MarkovChain of order {self.order} must end in {self.order} axes of the size "
                f"len(signs) + 1, but has the shape {tuple(table.shape)}."
            )
        self.logits = table.log_softmax(-1) if probs is None else safe_log(table)
        """Log probabilities."""
        super().__init__({"logits": (self.logits, self.order)}, table.shape[-1] - 1, signs, validate_args)
        if self._validate_args:
            self.check_rows(name, self.probs if probs is None else table)

    @property
    def probs(self) -> Tensor:
        """`[V + 1] * order`, after any batch."""
        return torch.exp(self.logits)

    @staticmethod
    def engine_for(tables: Mapping[str, Tensor]) -> Engine:
        return ChainEngine(tables["logits"])


class HiddenMarkov(TextDistribution):
    """A chain of hidden states, each of which emits one sign.

    Args:
        transitions: `[states + 1, states + 1]`. The last row is the start of a text, and the last column its end.
        emissions: `[states, V]`.
        signs: as for `MarkovChain`.
    """

    def __init__(
        self,
        transitions: Tensor,
        emissions: Tensor,
        *,
        signs: SignList | None = None,
        validate_args: bool | None = None,
    ) -> None:
        self.transitions, self.emissions = as_table("transitions", transitions, 2), as_table("emissions", emissions, 2)
        states, size = self.emissions.shape[-2:]
        if self.transitions.shape[-2:] != (states + 1, states + 1):
            raise InputError(
                f"With `emissions` of the shape {tuple(self.emissions.shape)}, `transitions` must end in "
                f"{(states + 1, states + 1)}, for the states and a text's edge, but has the shape "
                f"{tuple(self.transitions.shape)}."
            )
        tables = {"transitions": (self.transitions, 2), "emissions": (self.emissions, 2)}
        super().__init__(tables, size, signs, validate_args)
        self.check_rows("transitions", self.transitions)
        self.check_rows("emissions", self.emissions)

    @staticmethod
    def engine_for(tables: Mapping[str, Tensor]) -> Engine:
        return HiddenEngine(tables["transitions"], tables["emissions"])
