"""Texts as a tensor, so that Pyro can stack, reshape and subsample them."""

import re
from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.utils._pytree import tree_leaves, tree_map_only

from indus_prob.arrays import Ints, offsets_of
from indus_prob.corpus.corpus import Corpus
from indus_prob.corpus.gaps import DEFAULT_DOUBT_WEIGHT, DEFAULT_MAX_GAP
from indus_prob.corpus.signs import SignList
from indus_prob.encoding import as_corpus, encode
from indus_prob.errors import InputError
from indus_prob.inference.devices import to_host
from indus_prob.inference.latent.engine import Engine
from indus_prob.inference.latent.slots import Slots
from indus_prob.inference.lattice import Lattice

_REARRANGING = re.compile(
    "__getitem__|broadcast_to|cat|chunk|clone|concat|contiguous|cpu|cuda|detach|expand|flatten|index_select|movedim|"
    "permute|repeat|reshape|split|squeeze|stack|to|transpose|unbind|unflatten|unsqueeze|view"
)
_PLANS_KEPT = 64


class Table:
    """The texts that the cells of a `Texts` point to, and the plans that have been made for them."""

    def __init__(self, lattice: Lattice, corpus: Corpus | None = None, signs: SignList | None = None) -> None:
        self.lattice, self.corpus, self.signs = lattice, corpus, signs
        self._plans: dict[Hashable, tuple[Any, Slots]] = {}

    def log_probs(self, engine: Engine, texts: Ints) -> Tensor:
        """`[members, texts]`. Inference scores the same texts at every step, so they are planned once."""
        key = (engine.plan_key, torch.is_inference_mode_enabled(), texts.tobytes())
        if key not in self._plans:
            if len(self._plans) == _PLANS_KEPT:
                del self._plans[next(iter(self._plans))]
            slots = Slots.of(self.lattice.select(texts))
            self._plans[key] = engine.plan(slots), slots
        plan, slots = self._plans[key]
        return engine.log_probs(plan, engine.weights_of(slots))

    @classmethod
    def joined(cls, tables: Sequence["Table"]) -> "Table":
        """One after another."""
        lattices = [table.lattice for table in tables]
        if len({lattice.boundary for lattice in lattices}) > 1 or any(len(lattice.gaps) for lattice in lattices):
            raise InputError("Only intact texts in one sign list can be joined. Join the corpora before `Texts.of`.")
        codes = np.concatenate([lattice.codes for lattice in lattices])
        offsets = offsets_of(np.concatenate([lattice.lengths for lattice in lattices]))
        return cls(Lattice(codes, offsets, lattices[0].boundary), signs=tables[0].signs)


class Texts(Tensor):
    """A tensor with one whole text in each cell, of any length. Indexing, reshaping and stacking keep the texts."""

    table: Table

    @classmethod
    def of(
        cls,
        texts: Corpus | Sequence[str] | str,
        signs: SignList | None = None,
        *,
        max_gap: int = DEFAULT_MAX_GAP,
        doubt_weight: float = DEFAULT_DOUBT_WEIGHT,
    ) -> "Texts":
        """`[texts]`, in the ids of `signs`, or else of the corpus's own list."""
        if signs is None:
            if not isinstance(texts, Corpus):
                raise InputError("Strings need a sign list. Give the distribution `signs=`, or give it a Corpus.")
            signs = texts.signs
        corpus = as_corpus(texts, signs)
        return cls.pointing(
            Table(encode(corpus, signs, max_gap, doubt_weight), corpus, signs), torch.arange(len(corpus))
        )

    @classmethod
    def pointing(cls, table: Table, places: Tensor) -> "Texts":
        """The texts at these places of a table."""
        texts = places.as_subclass(cls)
        texts.table = table
        return texts

    @property
    def places(self) -> Ints:
        """Of each cell's text in the table."""
        return to_host(self.as_subclass(Tensor))

    @property
    def lengths(self) -> Tensor:
        """The number of tokens in each cell's text."""
        return torch.as_tensor(self.table.lattice.lengths[self.places])

    def to_corpus(self, signs: SignList | None = None) -> Corpus:
        """The cells' texts in a row. Samples need `signs`, unless their distribution had them."""
        if self.table.corpus is not None:
            return self.table.corpus.select(self.places.ravel())
        lattice, signs = self.table.lattice.select(self.places.ravel()), signs or self.table.signs
        if signs is None or len(signs) != lattice.boundary:
            raise InputError(f"Give `to_corpus` the list of {lattice.boundary:,} signs that these texts are in.")
        return Corpus(signs, lattice.codes.astype(np.int32), lattice.offsets, name="generated", synthetic=True)

    def __repr__(self, *, tensor_contents: Any = None) -> str:  # type: ignore[override]
        return f"Texts(shape={tuple(self.shape)})"

    def __deepcopy__(self, memo: dict[int, Any]) -> "Texts":
        return Texts.pointing(self.table, self.as_subclass(Tensor).clone())

    @classmethod
    def __torch_function__(cls, function: Callable[..., Any], types: Any, args: Any = (), kwargs: Any = None) -> Any:
        arguments = tree_map_only(Corpus, observed, (args, kwargs or {}))
        tables = list(dict.fromkeys(item.table for item in tree_leaves(arguments) if isinstance(item, Texts)))
        with torch._C.DisableTorchFunctionSubclass():
            if not _REARRANGING.fullmatch(getattr(function, "__name__", "")):
                return function(*arguments[0], **arguments[1])
            firsts = dict(
                zip(tables, offsets_of(np.array([len(own.lattice) for own in tables])).tolist(), strict=False)
            )
            args, kwargs = tree_map_only(Texts, lambda own: own.as_subclass(Tensor) + firsts[own.table], arguments)
            table = tables[0] if len(tables) == 1 else Table.joined(tables)
            return tree_map_only(Tensor, lambda places: cls.pointing(table, places), function(*args, **kwargs))


def observed(corpus: Corpus, signs: SignList | None = None) -> Texts:
    """`Texts.of`, remembered for as long as the corpus lives, so that `obs=corpus` is encoded and planned once."""
    if (Texts, signs) not in corpus.derived:
        corpus.derived[Texts, signs] = Texts.of(replace(corpus), signs)  # a copy, or each would keep the other alive
    texts: Texts = corpus.derived[Texts, signs]
    return texts


def _let_a_corpus_be_observed() -> None:
    """NUTS asks an observed value for its shape, and `Predictive` stacks it. For those a corpus is its `Texts`."""
    for name in ("data", "dim", "shape"):
        setattr(Corpus, name, property(lambda corpus, name=name: getattr(observed(corpus), name)))  # type: ignore[misc]
    Corpus.__torch_function__ = Texts.__torch_function__  # type: ignore[attr-defined]


_let_a_corpus_be_observed()
