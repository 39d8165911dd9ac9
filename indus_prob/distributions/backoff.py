"""A sparse Markov chain of any order, whose smoothing can take part in inference."""

import hashlib
import warnings
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.distributions import Categorical

from indus_prob.arrays import Ints
from indus_prob.corpus.corpus import Corpus
from indus_prob.corpus.signs import SignList
from indus_prob.distributions.base import TextDistribution, as_table
from indus_prob.distributions.chains import MarkovChain
from indus_prob.distributions.store import TextStore
from indus_prob.distributions.texts import Texts, observed, texts_for
from indus_prob.encoding import TextsLike, encode
from indus_prob.errors import InputError, check_choice, check_whole
from indus_prob.inference.backoff.automaton import Automaton
from indus_prob.inference.backoff.cache import Cache
from indus_prob.inference.backoff.forward import forward_log_probs
from indus_prob.inference.backoff.solver import Solver
from indus_prob.inference.devices import default_budget, to_host
from indus_prob.inference.latent.engine import safe_log
from indus_prob.inference.latent.forward import draw_rows
from indus_prob.inference.lattice import Lattice
from indus_prob.inference.ranking import draw
from indus_prob.limits import MAX_BASE_CELLS, MAX_ORDER, MAX_TEXT_SIGNS
from indus_prob.smoothing import SMOOTHING
from indus_prob.smoothing.base import Smoothing
from indus_prob.smoothing.base_chain import base_cells, texts_with_every_ngram
from indus_prob.smoothing.counts import Trie, continuation_counts, count_ngrams, counts_at
from indus_prob.smoothing.held_out import HeldOutPlan, Method
from indus_prob.smoothing.recursion import CPU_DOUBLE, Order, Smoothed, orders_of, smooth, working_tensor

_COUNTED_TWICE = (
    "These are the texts that this Backoff has counted, so each is evidence for itself, and learning from their score "
    "drives the smoothing to none. Use pyro.factor(name, backoff.held_out_log_prob().sum())."
)
_ROWS_AT_ONCE = 2**12
_TEXTS_TO_COMPARE = 200


class _Counts(NamedTuple):
    trie: Trie
    orders: list[Order]


class Backoff(TextDistribution):
    """A smoothed n-gram model of a corpus, as a Pyro distribution. Its memory follows the n-grams that were seen.

    With a fixed method it is the family `ngram`. The method's parameters and the base may also be latent, or come
    from a network. They are learnt by `held_out_log_prob`, which a program uses by itself.

    Args:
        corpus: The texts to count. No n-gram is counted across a gap.
        order: The length of the longest n-grams.
        smoothing: A `Smoothing` module such as `PitmanYor`, or the name of one, such as `"katz"`.
        base: What to back off to in the end. The default is even over the signs and the end. It can be a
            `Categorical`, or probabilities, over the signs and then the end. It can also be a `MarkovChain`, which
            then stands in for the counts of all lower orders than its own.
        folds: The number of folds of `held_out_log_prob`. As many as there are texts leaves out one at a time.
        validate_args: Whether to check the parameters. By default, Pyro's setting decides.

    Example:
        >>> import indus_prob as ip
        >>> from indus_prob.smoothing import PitmanYor
        >>> corpus = ip.parse_texts(["a b c", "a b", "b c", "a b c"])
        >>> discount = torch.tensor(0.5, requires_grad=True)
        >>> chain = Backoff(corpus, 3, PitmanYor(discount))
        >>> round(chain.log_prob("a ? c").exp().item(), 3)
        0.404
        >>> chain.held_out_log_prob().sum().backward()
        >>> discount.grad.shape
        torch.Size([])
    """

    signs: SignList

    def __init__(
        self,
        corpus: Corpus,
        order: int,
        smoothing: Smoothing | str = "witten_bell",
        base: MarkovChain | Categorical | Tensor | None = None,
        *,
        folds: int = 10,
        validate_args: bool | None = None,
    ) -> None:
        if not isinstance(corpus, Corpus):
            raise InputError("Backoff counts a Corpus. A program is given one if it has a parameter named `corpus`.")
        check_whole("The order", order, 1, MAX_ORDER)
        check_whole("folds", folds, 2)
        if isinstance(smoothing, type) or not isinstance(smoothing, Smoothing | str):
            raise InputError("Give Backoff the name of a smoothing method, or a module such as PitmanYor(0.75).")
        if isinstance(smoothing, str):
            check_choice("smoothing method", smoothing, SMOOTHING)
            smoothing = SMOOTHING[smoothing]()
        signs = corpus.signs.with_unknown()
        super().__init__(torch.Size(), len(signs), signs, validate_args)
        self.corpus = corpus
        self.order = order
        self.smoothing = smoothing
        self.base = None if base is None else self._base_table(base)
        """The base's probabilities, `[signs + 1] * its order`."""
        self._method = Method.of(smoothing, order, folds, None if self.base is None else self.base.dim())

    def _base_table(self, base: MarkovChain | Categorical | Tensor) -> Tensor:
        if isinstance(base, TextDistribution) and not isinstance(base, MarkovChain):
            raise InputError(f"The base of Backoff is a MarkovChain or over single signs, not {type(base).__name__}.")
        table = base.probs if isinstance(base, MarkovChain | Categorical) else as_table("base", base, 1)
        order = base.order if isinstance(base, MarkovChain) else 1
        self.check_probabilities("base", table)
        width = self.size + 1
        if table.shape == (self.size,):  # the end gets what it would get with no base
            table = torch.cat([table * self.size, table.new_ones(1)]) / width
        if table.shape != (width,) * order:
            raise InputError(
                f"The base of Backoff must have the shape {(width,) * order}, for {self.signs.describe_size()} and the "
                f"end, but has {tuple(table.shape)}. Give a table with contexts as a MarkovChain."
            )
        if order > self.order or table.numel() > MAX_BASE_CELLS:
            raise InputError(
                f"The base of Backoff is of order {order}, with {table.numel():,} cells. It may be of order "
                f"{self.order} at most, with {MAX_BASE_CELLS:,} cells."
            )
        return table

    def held_out_log_prob(self, texts: Texts | TextsLike | None = None) -> Tensor:
        """Score texts by cross-validation, so that none is evidence for itself. This is the objective to learn by.

        The texts are sorted and dealt into folds in turn, and each is scored by the counts of the other folds. In a
        damaged text, only the symbols that have a whole legible context are scored. The base is taken as it is.

        Args:
            texts: By default the counted corpus. Any that stand in it are found there by their signs.

        Returns:
            Log probabilities in nats, with a gradient in the method's parameters and in the base.
        """
        encoded = texts_for("Backoff", self.size, self.signs, self.corpus if texts is None else texts)
        rows = encoded.rows.ravel()

        def make_plan() -> HeldOutPlan:
            return HeldOutPlan(encode(self.corpus, self.signs), encoded.store.lattice.select(rows), self._method)

        plan = encoded.store.plan((_digest(self.corpus), self._method, rows.tobytes()), make_plan)
        base = self._normalised_base(self._like if self._method.is_local else CPU_DOUBLE)
        return plan.log_probs(self.smoothing, base, self._validate_args).to(self._like).view(encoded.shape)

    def describe_objective(self) -> str:
        """Say how `held_out_log_prob` scores, for the notes of a model that was fitted by it."""
        return (
            f"The likelihood is cross-validated in {self._method.folds} folds: each text is scored by the counts of "
            "the other folds. The fitted model counts all the texts."
        )

    def is_truly_local(self) -> bool:
        """Return whether a method that says it is `local` scores some texts as it would without that."""
        if not self._method.is_local:
            return True
        texts = encode(self.corpus[:_TEXTS_TO_COMPARE], self.signs)
        plans = (HeldOutPlan(texts, texts, self._method._replace(is_local=is_local)) for is_local in (True, False))
        fast, slow = (
            plan.log_probs(self.smoothing, self._normalised_base(like), validate=False).to(CPU_DOUBLE)
            for plan, like in zip(plans, (self._like, CPU_DOUBLE), strict=True)
        )
        return torch.allclose(fast, slow, rtol=1e-3, atol=1e-3)

    @property
    def _like(self) -> Tensor:
        """A tensor with the device and the precision of the results."""
        return working_tensor(self.smoothing, self.base)

    def _normalised_base(self, like: Tensor) -> Tensor | None:
        """Return the base's cells. Backoff weights divide by what is left of a row, so rounding must not spoil it."""
        if self.base is None:
            return None
        table = self.base.to(like.device).to(like.dtype)
        return (table / table.sum(-1, keepdim=True)).flatten()

    @property
    def trie(self) -> Trie:
        """The n-grams that have an arc: those of the corpus, and every cell of the base."""
        return self._counts.trie

    @property
    def _counts(self) -> _Counts:
        key = (_Counts, self.order, self._method.base_order, self._method.continuation)
        if key not in self.corpus.derived:
            self.corpus.derived[key] = _count(encode(self.corpus, self.signs), self._method)
        counts: _Counts = self.corpus.derived[key]
        return counts

    def smoothed(self) -> Smoothed:
        """Smooth the counts of the whole corpus."""
        scored = np.ones(self.size + 1, bool)
        return smooth(self._counts.orders, self.smoothing, scored, self._normalised_base(CPU_DOUBLE))

    def _automaton(self) -> Automaton:
        """Make the automaton, whose weights are in double precision and have a gradient."""
        trie, smoothed = self.trie, self.smoothed()
        one = smoothed.probabilities.new_ones(1)
        backoffs = torch.cat([one, *(smoothed.backoffs or [one.expand(trie.width)])])
        structure = torch.from_numpy(trie.keys), torch.from_numpy(trie.suffixes.astype(np.int32))
        skipped = torch.from_numpy(np.zeros(trie.width, bool))
        return Automaton(trie.sizes, *structure, safe_log(smoothed.probabilities), safe_log(backoffs), skipped)

    def _score(self, components: Ints | None, store: TextStore, rows: Ints) -> Tensor:
        automaton = self._automaton()
        has_gradient = automaton.weights.requires_grad
        if has_gradient and store is observed(self.corpus, self.signs).store:
            warnings.warn(_COUNTED_TWICE, stacklevel=3)
        lattice = store.lattice.select(rows)
        is_damaged = np.diff(lattice.gap_offsets) > 0
        intact, damaged = np.flatnonzero(~is_damaged), np.flatnonzero(is_damaged)
        parts = [_score_intact(automaton, lattice.select(intact))]
        if len(damaged):
            parts.append((forward_log_probs if has_gradient else _solve)(automaton, lattice.select(damaged)))
        in_order = torch.from_numpy(np.argsort(np.append(intact, damaged)))
        return torch.cat(parts).index_select(0, in_order).to(self._like)[None]

    @torch.no_grad()
    def draw(self, components: Ints, rng: np.random.Generator, longest: int = MAX_TEXT_SIGNS) -> Lattice:
        automaton = self._automaton().float()

        def step(states: Ints) -> tuple[Ints, Ints]:
            current, uniform = torch.from_numpy(states), torch.from_numpy(rng.random(len(states), np.float32))
            blocks = zip(current.split(_ROWS_AT_ONCE), uniform.split(_ROWS_AT_ONCE), strict=True)
            symbols = torch.cat([draw(automaton.weigh(block), points) for block, points in blocks])
            return to_host(symbols), to_host(automaton.advance(current, symbols))

        return draw_rows(np.full(len(components), automaton.initial), step, self.size, longest)

    def __repr__(self) -> str:
        return f"Backoff({len(self.corpus):,} texts, order={self.order}, {type(self.smoothing).__name__})"


def _digest(corpus: Corpus) -> bytes:
    """Identify a corpus by its content, since a program may select the same texts anew at every step."""
    if _digest not in corpus.derived:
        corpus.derived[_digest] = hashlib.sha256(corpus.codes.tobytes() + corpus.offsets.tobytes()).digest()
    digest: bytes = corpus.derived[_digest]
    return digest


def _count(counted: Lattice, method: Method) -> _Counts:
    """Count the n-grams. Where the base has contexts, the trie also gets an arc for each of its cells."""
    width, base_order = counted.boundary + 1, method.base_order or 1
    texts = Lattice.joined([counted, texts_with_every_ngram(counted.boundary, base_order)])
    trie, _, longest = count_ngrams(texts.stream(), width, method.order)
    counts = counts_at(trie, longest[1 : len(counted.codes) + len(counted) + 1])
    trie, is_kept = trie.pruned((counts > 0) | (np.arange(len(counts)) < trie.arcs(base_order).stop))
    counts = continuation_counts(trie, counts[is_kept]) if method.continuation else counts[is_kept]
    cells = None if method.base_order is None else base_cells(trie, base_order)
    return _Counts(trie, list(orders_of(trie, counts, width, base_cells=cells)))


def _score_intact(automaton: Automaton, lattice: Lattice) -> Tensor:
    log_probs = automaton(torch.from_numpy(lattice.stream()))
    texts = torch.from_numpy(np.repeat(np.arange(len(lattice)), lattice.lengths + 1))
    return log_probs.new_zeros(len(lattice)).index_add(0, texts, log_probs)


def _solve(automaton: Automaton, lattice: Lattice) -> Tensor:
    automaton = automaton.float()
    solver = Solver(automaton, Cache(automaton), lattice, default_budget(automaton.device))
    return torch.from_numpy(solver.restore(0, 0).log_prob)
