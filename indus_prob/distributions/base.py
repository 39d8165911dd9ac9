"""What the distributions share: Pyro's rules for shapes, around an engine."""

import copy
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, Self

import numpy as np
import torch
from pyro.distributions import TorchDistribution, constraints
from torch import Tensor

from indus_prob.arrays import Ints
from indus_prob.corpus.corpus import Corpus
from indus_prob.corpus.signs import SignList
from indus_prob.distributions.texts import Table, Texts, observed
from indus_prob.errors import InputError
from indus_prob.inference.latent.engine import Engine, averaged
from indus_prob.inference.lattice import Lattice
from indus_prob.limits import MAX_TEXT_SIGNS

_TOLERANCE = 1e-3

Observed = Texts | Corpus | Sequence[str] | str


class TextDistribution(TorchDistribution):
    """A distribution whose event is one whole text, so that `event_shape` is `()`.

    Leading dimensions of the parameters are a batch, which broadcasts against the texts' shape as anywhere in Pyro.
    """

    arg_constraints: ClassVar[dict[str, Any]] = {}
    support = constraints.nonnegative_integer

    def __init__(
        self, tables: Mapping[str, tuple[Tensor, int]], size: int, signs: SignList | None, validate_args: bool | None
    ) -> None:
        """`tables` gives each parameter, and how many of its dimensions are not the batch."""
        batches = {name: tuple(table.shape[: table.dim() - own]) for name, (table, own) in tables.items()}
        try:
            self.parameter_shape = torch.broadcast_shapes(*batches.values())
        except RuntimeError:
            raise InputError(f"The parameters of {type(self).__name__} have unlike batch shapes: {batches}.") from None
        if signs is not None and len(signs) != size:
            raise InputError(f"This {type(self).__name__} is over {size:,} signs, but its list has {len(signs):,}.")
        self.size, self.signs = size, signs
        self.tables = {
            name: table.expand(*self.parameter_shape, *table.shape[table.dim() - own :]).reshape(
                -1, *table.shape[table.dim() - own :]
            )
            for name, (table, own) in tables.items()
        }
        """The parameters, with the batch as one dimension: the members."""
        super().__init__(self.parameter_shape, validate_args=validate_args)

    @staticmethod
    def engine_for(tables: Mapping[str, Tensor]) -> Engine:
        """The engine of members with these parameters."""
        raise NotImplementedError

    @property
    def engine(self) -> Engine:
        """That of all the members."""
        return self.engine_for(self.tables)

    def expand(self, batch_shape: Any, _instance: Any = None) -> Self:
        """A plate's texts share their parameters, so nothing is copied."""
        expanded = copy.copy(self)
        expanded._batch_shape = torch.broadcast_shapes(self.batch_shape, batch_shape)
        return expanded

    def log_prob(self, value: Observed) -> Tensor:  # type: ignore[override]
        """In nats, with the text's end, and summed over the ways to fill its gaps."""
        texts = self._as_texts(value)
        try:
            shape = torch.broadcast_shapes(self.batch_shape, texts.shape)
        except RuntimeError:
            raise InputError(
                f"A batch of the shape {tuple(self.batch_shape)} does not broadcast with texts of the shape "
                f"{tuple(texts.shape)}. To score every text under every member, end the batch's shape with a 1."
            ) from None
        members = np.arange(self.parameter_shape.numel()).reshape(self.parameter_shape)
        members, places = np.broadcast_arrays(members, texts.places)
        sizes = [(1,) * (members.ndim - len(own)) + tuple(own) for own in (self.parameter_shape, texts.shape)]
        paired = [axis for axis, (ours, theirs) in enumerate(zip(*sizes, strict=True)) if ours != 1 and theirs != 1]
        of_members = [axis for axis, ours in enumerate(sizes[0]) if ours != 1 and axis not in paired]
        axes = [*paired, *of_members, *(axis for axis in range(members.ndim) if axis not in paired + of_members)]
        arranged = members.transpose(axes).shape
        if not members.size:
            return next(iter(self.tables.values())).new_zeros(shape)
        # Along the paired axes each text has parameters of its own. Along the others, all members score all texts.
        blocks = (int(np.prod(arranged[: len(paired)])), int(np.prod([members.shape[a] for a in of_members])), -1)
        members, places = members.transpose(axes).reshape(blocks), places.transpose(axes).reshape(blocks)
        scores = [
            self._score(own[:, 0] if paired else None, texts.table, wanted[0])
            for own, wanted in zip(members, places, strict=True)
        ]
        return torch.stack(scores).reshape(arranged).permute(np.argsort(axes).tolist()).expand(shape)

    def _score(self, members: Ints | None, table: Table, places: Ints) -> Tensor:
        if members is None:
            return table.log_probs(self.engine, places)
        return table.log_probs(self.engine_for({name: own[members] for name, own in self.tables.items()}), places)

    def _as_texts(self, value: Observed) -> Texts:
        if isinstance(value, Corpus):
            padded = self.signs is None and len(value.signs.with_unknown()) == self.size != len(value.signs)
            value = observed(value, value.signs.with_unknown() if padded else self.signs)
        elif isinstance(value, Tensor) and not isinstance(value, Texts):
            raise InputError("A text distribution scores a Corpus or Texts, not a plain tensor. Use `Texts.of`.")
        elif not isinstance(value, Texts):
            value = Texts.of(value, self.signs)
        if value.table.lattice.boundary != self.size:
            raise InputError(
                f"This {type(self).__name__} is over {self.size:,} signs, but the texts' list has "
                f"{value.table.lattice.boundary:,}. Make its tables for `len(signs)` signs, or give it `signs=`."
            )
        if self.signs is not None and value.table.signs not in (None, self.signs):
            raise InputError("These texts are in the ids of another sign list. Give `Texts.of` the distribution's.")
        return value

    def draw(self, members: Ints, rng: np.random.Generator, longest: int = MAX_TEXT_SIGNS) -> Lattice:
        """One text from each of these members, cut off after `longest` signs."""
        with torch.no_grad():
            return self.engine.draw(members, rng, longest)

    def sample(self, sample_shape: Any = ()) -> Texts:
        """Texts of the shape `sample_shape + batch_shape`. They follow torch's seed, and one may be empty."""
        shape = (*sample_shape, *self.batch_shape)
        members = np.broadcast_to(np.arange(self.parameter_shape.numel()).reshape(self.parameter_shape), shape)
        drawn = self.draw(members.ravel(), np.random.default_rng(int(torch.randint(2**62, (), device="cpu"))))
        if drawn.lengths.max(initial=0) >= MAX_TEXT_SIGNS:
            raise InputError(f"A sampled text did not end within {MAX_TEXT_SIGNS:,} signs. Make its end likelier.")
        return Texts.pointing(Table(drawn, signs=self.signs), torch.arange(len(drawn)).view(shape))

    def check_rows(self, name: str, table: Tensor, axes: int = 1) -> None:
        """Under Pyro's validation, refuse anything but probabilities that sum to 1 over the last `axes` axes."""
        if not self._validate_args or table.is_meta:
            return
        about = f"`{name}` of {type(self).__name__}, of the shape {tuple(table.shape)},"
        if table.isnan().any():
            raise InputError(f"{about} holds a NaN at {tuple(table.isnan().nonzero()[0].tolist())}.")
        if (table < 0).any():
            raise InputError(f"{about} holds a number below 0. Give probabilities, not their logarithms.")
        sums = table.detach().sum(tuple(range(-axes, 0)))
        if len(wrong := ((sums - 1).abs() > _TOLERANCE).nonzero()):
            row = tuple(wrong[0].tolist())
            over = "last axis" if axes == 1 else f"last {axes} axes"
            raise InputError(f"{about} must sum to 1 over its {over}, but at {row} it sums to {sums[row]:.4g}.")

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.size:,} signs, batch_shape={tuple(self.batch_shape)})"


class Average(TextDistribution):
    """A text comes from one of `members`, a distribution with one batch dimension, picked by `shares`."""

    def __init__(self, members: TextDistribution, shares: Tensor) -> None:
        if members.parameter_shape != shares.shape or shares.dim() != 1:
            raise InputError(
                f"An Average takes a row of members and a share for each, not the shapes "
                f"{tuple(members.parameter_shape)} and {tuple(shares.shape)}."
            )
        super().__init__({"shares": (shares, 1)}, members.size, members.signs, None)
        self.members, self.shares = members, shares
        self.check_rows("shares", shares)

    def _score(self, members: Ints | None, table: Table, places: Ints) -> Tensor:
        return averaged(table.log_probs(self.members.engine, places), self.shares)[None]

    def draw(self, members: Ints, rng: np.random.Generator, longest: int = MAX_TEXT_SIGNS) -> Lattice:
        return self.members.draw(self.members.engine.pick_members(self.shares, len(members), rng), rng, longest)


def as_table(name: str, value: Any, least_dimensions: int) -> Tensor:
    """A parameter as a tensor of floats."""
    table = torch.as_tensor(value)
    if table.dim() < least_dimensions or 0 in table.shape:
        raise InputError(
            f"`{name}` needs at least {least_dimensions} dimensions, but has the shape {tuple(table.shape)}."
        )
    return table if table.is_floating_point() else table.float()
