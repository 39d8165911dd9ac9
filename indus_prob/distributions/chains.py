"""Markov chains, plain and hidden."""

import torch
from torch import Tensor

from indus_prob.corpus.signs import SignList
from indus_prob.distributions.base import DenseDistribution, as_table, flatten_batch
from indus_prob.distributions.parameters import ChainParameters, HmmParameters
from indus_prob.errors import InputError
from indus_prob.inference.latent.engine import safe_log


class MarkovChain(DenseDistribution):
    """An n-gram model as a dense table: each symbol depends on the `order - 1` before it.

    With `V` signs, the index `V` is the start of a text in a context, and otherwise its end. A legible sign costs one
    look-up, a single lost sign `V`, and each slot of a longer gap `V ** order`.

    Args:
        probs: `[V + 1] * order`, which sums to 1 over the last axis.
        logits: The same shape, in the place of `probs`. They are normalised here.
        order: By default, the number of trailing axes of one size. Give it if a batch axis has that size too.
        signs: The list that the ids are in. Without it, a corpus is taken in its own ids.
        validate_args: Whether to check the probabilities. By default, Pyro's setting decides.

    Example:
        >>> import indus_prob as ip
        >>> chain = MarkovChain(torch.tensor([[0.2, 0.5, 0.3], [0.6, 0.1, 0.3], [0.5, 0.4, 0.1]]))
        >>> [round(p, 3) for p in chain.log_prob(ip.parse_texts(["a b", "a ?"])).exp().tolist()]
        [0.075, 0.105]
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
        highest_order = _trailing_equal_axes(table)
        self.order = highest_order if order is None else order
        if not 1 <= self.order <= highest_order or table.shape[-1] < 2:
            raise InputError(
                f"`{name}` of a MarkovChain of order {self.order} must end in {self.order} axes of the size "
                f"len(signs) + 1, but has the shape {tuple(table.shape)}."
            )
        self.logits = table.log_softmax(-1) if probs is None else safe_log(table)
        """The log probabilities."""
        tensors, batch_shape = flatten_batch("MarkovChain", {"logits": (self.logits, self.order)})
        super().__init__(ChainParameters(**tensors), batch_shape, table.shape[-1] - 1, signs, validate_args)
        if self._validate_args:
            self.check_probabilities(name, self.probs if probs is None else table)

    @property
    def probs(self) -> Tensor:
        """The probabilities, `[V + 1] * order` after any batch."""
        return torch.exp(self.logits)


def _trailing_equal_axes(table: Tensor) -> int:
    count = 1
    while count < table.dim() and table.shape[-count - 1] == table.shape[-1]:
        count += 1
    return count


class HiddenMarkov(DenseDistribution):
    """A hidden Markov model, in which each state emits one sign. The forward algorithm takes `states²` for a slot.

    Args:
        transitions: `[states + 1, states + 1]`. The last row is the start of a text, and the last column its end.
        emissions: `[states, V]`.
        signs: The list that the ids are in. Without it, a corpus is taken in its own ids.
        validate_args: Whether to check the probabilities. By default, Pyro's setting decides.

    Example:
        >>> import indus_prob as ip
        >>> transitions = torch.tensor([[0.1, 0.8, 0.1], [0.4, 0.1, 0.5], [0.9, 0.1, 0.0]])
        >>> hmm = HiddenMarkov(transitions, emissions=torch.tensor([[0.9, 0.1], [0.2, 0.8]]))
        >>> round(hmm.log_prob(ip.parse_texts(["a b"])).exp().item(), 3)
        0.261
    """

    def __init__(
        self,
        transitions: Tensor,
        emissions: Tensor,
        *,
        signs: SignList | None = None,
        validate_args: bool | None = None,
    ) -> None:
        self.transitions = as_table("transitions", transitions, 2)
        self.emissions = as_table("emissions", emissions, 2)
        states, size = self.emissions.shape[-2:]
        if self.transitions.shape[-2:] != (states + 1, states + 1):
            raise InputError(
                f"With `emissions` of the shape {tuple(self.emissions.shape)}, `transitions` must end in "
                f"{(states + 1, states + 1)}, for the states and a text's edge, but has the shape "
                f"{tuple(self.transitions.shape)}."
            )
        tables = {"transitions": (self.transitions, 2), "emissions": (self.emissions, 2)}
        tensors, batch_shape = flatten_batch("HiddenMarkov", tables)
        super().__init__(HmmParameters(**tensors), batch_shape, size, signs, validate_args)
        self.check_probabilities("transitions", self.transitions)
        self.check_probabilities("emissions", self.emissions)
