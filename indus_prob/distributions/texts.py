"""Texts as a tensor, so that Pyro can stack, reshape and subsample them."""

from collections.abc import Callable, Hashable, Mapping, Sequence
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
from indus_prob.distributions.store import TextStore, common_signs
from indus_prob.encoding import TextsLike, as_corpus, encode
from indus_prob.errors import InputError
from indus_prob.inference.devices import to_host

# A cell holds a row's number, which means nothing by itself. So only these operations are let through.
# fmt: off
_DESCRIBING = frozenset({
    "__dir__", "__format__", "__hash__", "__len__", "dim", "element_size", "get_device", "is_complex", "is_contiguous",
    "is_floating_point", "isfinite", "isinf", "isnan", "ndimension", "nelement", "numel", "size", "stride",
    "empty_like", "full_like", "ones_like", "zeros_like", "new_empty", "new_full", "new_ones", "new_zeros",
})
_REARRANGING = frozenset({
    "__getitem__", "__reversed__", "broadcast_to", "cat", "chunk", "clone", "concat", "concatenate", "contiguous",
    "cpu", "cuda", "detach", "diagonal", "expand", "flatten", "flip", "gather", "hstack", "index_select",
    "masked_select", "moveaxis", "movedim", "narrow", "permute", "ravel", "repeat", "repeat_interleave", "reshape",
    "roll", "select", "split", "squeeze", "stack", "swapaxes", "t", "take", "take_along_dim", "tensor_split", "tile",
    "to", "transpose", "unbind", "unflatten", "unsqueeze", "view", "vstack", "where",
})
# fmt: on
_RESHAPING_AS = frozenset({"expand_as", "reshape_as", "view_as"})
_COMPARING = frozenset({"__eq__", "__ne__", "eq", "equal", "ne", "not_equal"})


class Texts(Tensor):
    """A tensor with one whole text in each cell, of any length.

    It can be indexed, reshaped, stacked and chosen from with `torch.where`, and `==` compares the texts. It cannot be
    changed in place, and anything that would take a cell for a number raises `InputError`.

    Example:
        >>> import indus_prob as ip
        >>> texts = Texts.of(ip.parse_texts(["a b", "b ? a", "a b"]))
        >>> texts.lengths.tolist(), (texts == texts[0]).tolist()
        ([2, 3, 2], [True, False, True])
        >>> list(texts[1:].to_corpus())
        ['b ? a', 'a b']
    """

    store: TextStore

    @classmethod
    def of(
        cls,
        texts: TextsLike,
        signs: SignList | None = None,
        *,
        max_gap: int = DEFAULT_MAX_GAP,
        doubt_weight: float = DEFAULT_DOUBT_WEIGHT,
    ) -> "Texts":
        """Encode texts to be observed.

        Args:
            texts: A `Corpus`, or strings in the notation.
            signs: The list to take ids from. The default is the corpus's own, and strings need one.
            max_gap: The most signs that a gap of unknown length may hold.
            doubt_weight: The prior probability that a doubtful sign was read rightly.

        Returns:
            Texts of the shape `[texts]`.
        """
        if signs is None:
            if not isinstance(texts, Corpus):
                raise InputError("Strings need a sign list. Give the distribution `signs=`, or give it a Corpus.")
            signs = texts.signs
        corpus = as_corpus(texts, signs, max_gap)
        store = TextStore(encode(corpus, signs, max_gap, doubt_weight), corpus, signs)
        return cls.from_rows(store, torch.arange(len(corpus)))

    @classmethod
    def from_rows(cls, store: TextStore, rows: Tensor) -> "Texts":
        """Return the texts in these rows of a store."""
        texts = rows.as_subclass(cls)
        texts.store = store
        return texts

    @property
    def rows(self) -> Ints:
        """The row of the store that each cell holds."""
        return to_host(self.as_subclass(Tensor))

    @property
    def lengths(self) -> Tensor:
        """The number of tokens in each cell's text."""
        return torch.as_tensor(self.store.lattice.lengths[self.rows], device=self.device)

    def to_corpus(self, signs: SignList | None = None) -> Corpus:
        """Spell the texts out.

        Args:
            signs: The list that the ids are in. Only samples need it, if their distribution had none.

        Returns:
            A corpus of the cells, in row-major order.
        """
        rows = self.rows.ravel()
        if self.store.corpus is not None:
            return self.store.corpus.select(rows)
        lattice = self.store.lattice.select(rows)
        signs = signs or self.store.signs
        if signs is None or len(signs) != lattice.boundary:
            raise InputError(f"Give `to_corpus` the list of {lattice.boundary:,} signs that these texts are in.")
        return Corpus(signs, lattice.codes.astype(np.int32), lattice.offsets, name="generated", synthetic=True)

    def __repr__(self, *, tensor_contents: Any = None) -> str:  # type: ignore[override]
        return f"Texts(shape={tuple(self.shape)})"

    def __deepcopy__(self, memo: dict[int, Any]) -> "Texts":
        return Texts.from_rows(self.store, self.as_subclass(Tensor).clone())

    def __reduce_ex__(self, protocol: Any) -> Any:
        return Texts.from_rows, (self.store, self.as_subclass(Tensor))

    @classmethod
    def __torch_function__(cls, function: Callable[..., Any], types: Any, args: Any = (), kwargs: Any = None) -> Any:
        name = getattr(function, "__name__", "")
        args, kwargs = tree_map_only(Corpus, observed, (args, kwargs or {}))
        if name in _RESHAPING_AS:
            return getattr(args[0], name.removesuffix("_as"))(args[1].shape)
        with torch._C.DisableTorchFunctionSubclass():
            if name == "__get__":  # an attribute, such as `shape` or `T`
                value = function(*args)
                return cls.from_rows(args[0].store, value) if isinstance(value, Tensor) else value
            if "out" not in kwargs:
                if name in _DESCRIBING:
                    return function(*args, **kwargs)
                if name in _COMPARING:
                    return _compare(function, [*args, *kwargs.values()])
                if name in _REARRANGING:
                    return _rearrange(function, args, kwargs)
        raise _refusal(name)


def _refusal(operation: str) -> InputError:
    if operation == "__setitem__":
        return InputError("Texts cannot be changed in place, or put into a tensor. Use `torch.where` or `torch.cat`.")
    return InputError(
        f"`{operation}` would take texts for numbers. Texts can be indexed, reshaped, stacked and compared with other "
        "Texts. To read them, use `to_corpus()` or `lengths`."
    )


def _compare(function: Callable[..., Any], operands: Sequence[Any]) -> Any:
    """Number the distinct texts of both operands, and compare the numbers."""
    if not all(isinstance(operand, Texts) for operand in operands):
        raise _refusal(function.__name__)
    common_signs([texts.store for texts in operands])
    numbers: dict[Hashable, int] = {}

    def numbered(texts: Texts) -> Tensor:
        cells = [numbers.setdefault(texts.store.content(row), len(numbers)) for row in texts.rows.ravel().tolist()]
        return torch.tensor(cells, dtype=torch.int64, device=texts.device).view(texts.shape)

    return function(*map(numbered, operands))


def _rearrange(function: Callable[..., Any], args: Sequence[Any], kwargs: Mapping[str, Any]) -> Any:
    """Run an operation that only moves cells about on the rows' numbers, in one store that holds all the texts."""
    moved_arguments = {1 if function is torch.where else 0, "input", "tensors"}
    if function.__name__ == "where":
        moved_arguments |= {2, "other"}
    for key, argument in [*enumerate(args), *kwargs.items()]:
        # All that is moved must be texts, and nothing else may be, such as an index.
        if any(isinstance(leaf, Texts) != (key in moved_arguments) for leaf in tree_leaves(argument)):
            raise _refusal(function.__name__)

    stores = list(dict.fromkeys(leaf.store for leaf in tree_leaves((args, kwargs)) if isinstance(leaf, Texts)))
    joined = stores[0] if len(stores) == 1 else TextStore.concatenate(stores)
    first_rows = offsets_of(np.array([len(store.lattice) for store in stores])).tolist()

    def rows_in_joined(texts: Texts) -> Tensor:
        return texts.as_subclass(Tensor) + first_rows[stores.index(texts.store)]

    def as_texts(rows: Tensor) -> Texts:
        if rows.dtype != torch.int64:
            raise _refusal(function.__name__)
        return Texts.from_rows(joined, rows)

    args, kwargs = tree_map_only(Texts, rows_in_joined, (args, kwargs))
    return tree_map_only(Tensor, as_texts, function(*args, **kwargs))


def observed(
    corpus: Corpus,
    signs: SignList | None = None,
    max_gap: int = DEFAULT_MAX_GAP,
    doubt_weight: float = DEFAULT_DOUBT_WEIGHT,
) -> Texts:
    """Return `Texts.of`, cached for as long as the corpus lives, so that `obs=corpus` is encoded and planned once."""
    key = (Texts, signs, max_gap, doubt_weight)
    if key not in corpus.derived:
        copy = replace(corpus)  # or the corpus and its texts would keep each other alive
        corpus.derived[key] = Texts.of(copy, signs, max_gap=max_gap, doubt_weight=doubt_weight)
    texts: Texts = corpus.derived[key]
    return texts


def texts_for(
    owner: str,
    size: int,
    signs: SignList | None,
    value: Texts | TextsLike,
    max_gap: int = DEFAULT_MAX_GAP,
    doubt_weight: float = DEFAULT_DOUBT_WEIGHT,
) -> Texts:
    """Encode texts for the distribution named `owner`, which is over `size` signs, or refuse them."""
    if isinstance(value, Texts):
        texts = value
    elif isinstance(value, Tensor):
        raise InputError("A text distribution scores a Corpus or Texts, not a plain tensor. Use `Texts.of`.")
    elif not isinstance(value, Corpus):
        texts = Texts.of(value, signs, max_gap=max_gap, doubt_weight=doubt_weight)
    elif signs is None and len(value.signs) != size and len(value.signs.with_unknown()) == size:
        texts = observed(value, value.signs.with_unknown(), max_gap, doubt_weight)
    else:
        texts = observed(value, signs, max_gap, doubt_weight)
    if texts.store.lattice.boundary != size:
        raise InputError(
            f"This {owner} is over {size:,} signs, but the texts' list has {texts.store.lattice.boundary:,}. "
            "Make its tables for `len(signs)` signs, or give it `signs=`."
        )
    if signs is not None and texts.store.signs not in (None, signs):
        raise InputError("These texts are in the ids of another sign list. Give `Texts.of` the distribution's.")
    return texts
