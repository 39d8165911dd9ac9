"""What the distributions share: Pyro's rules for shapes, around an engine."""

import copy
import math
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, Self

import numpy as np
import torch
from pyro.distributions import TorchDistribution, constraints
from torch import Tensor

from indus_prob.arrays import Ints
from indus_prob.corpus.signs import SignList
from indus_prob.distributions.parameters import Parameters
from indus_prob.distributions.store import TextStore
from indus_prob.distributions.structure import HiddenStructure, WeightedComponents
from indus_prob.distributions.texts import Texts, texts_for
from indus_prob.encoding import TextsLike
from indus_prob.errors import InputError
from indus_prob.inference.devices import default_budget
from indus_prob.inference.latent.engine import Engine, log_mixture
from indus_prob.inference.lattice import Lattice
from indus_prob.limits import MAX_TEXT_SIGNS

_SUM_TOLERANCE = 1e-3


class TextDistribution(TorchDistribution, HiddenStructure):
    """A Pyro distribution whose event is one whole text, so that `event_shape` is `()`.

    Leading dimensions of the parameters are a batch, which broadcasts against the texts' shape as anywhere in Pyro.
    """

    arg_constraints: ClassVar[dict[str, Any]] = {}
    support = constraints.nonnegative_integer

    def __init__(
        self, parameter_shape: torch.Size, size: int, signs: SignList | None, validate_args: bool | None
    ) -> None:
        if signs is not None and len(signs) != size:
            raise InputError(f"This {type(self).__name__} is over {size:,} signs, but its list has {len(signs):,}.")
        self.parameter_shape = parameter_shape
        """The batch shape before any plate expanded it."""
        self.size = size
        """The number of signs."""
        self.signs = signs
        super().__init__(parameter_shape, validate_args=validate_args)

    def weighted_components(self) -> WeightedComponents:
        raise InputError(f"This {type(self).__name__} has no hidden states, members or trees.")

    def expand(self, batch_shape: Any, _instance: Any = None) -> Self:
        """Widen the batch shape. A plate's texts share their parameters, so nothing is copied."""
        expanded = copy.copy(self)
        expanded._batch_shape = torch.broadcast_shapes(self.batch_shape, batch_shape)
        return expanded

    def log_prob(self, value: Texts | TextsLike) -> Tensor:  # type: ignore[override]
        """Score texts, with their ends, summed exactly over the ways to fill their gaps.

        Args:
            value: `Texts` or a `Corpus`, or strings if the distribution has `signs`.

        Returns:
            Log probabilities in nats, in the shape that the batch and the texts broadcast to. They have a gradient.
        """
        texts = texts_for(type(self).__name__, self.size, self.signs, value)
        try:
            shape = torch.broadcast_shapes(self.batch_shape, texts.shape)
        except RuntimeError:
            raise InputError(
                f"A batch of the shape {tuple(self.batch_shape)} does not broadcast with texts of the shape "
                f"{tuple(texts.shape)}. To score every text under every member, end the batch's shape with a 1."
            ) from None
        components, rows = np.broadcast_arrays(self._component_grid(), texts.rows)
        if not components.size:
            return torch.zeros(shape)

        # Along the paired axes each text has parameters of its own. Along the others, all components score all texts.
        paired, batch_only, others = _sort_axes(self.parameter_shape, texts.shape)
        axes = [*paired, *batch_only, *others]
        blocks = [math.prod(components.shape[axis] for axis in group) for group in (paired, batch_only, others)]
        component_blocks = components.transpose(axes).reshape(blocks)
        row_blocks = rows.transpose(axes).reshape(blocks)
        scores = [
            self._score(component_block[:, 0] if paired else None, texts.store, row_block[0])
            for component_block, row_block in zip(component_blocks, row_blocks, strict=True)
        ]
        in_sorted_axes = torch.stack(scores).reshape([components.shape[axis] for axis in axes])
        return in_sorted_axes.permute(np.argsort(axes).tolist()).expand(shape)

    def _component_grid(self) -> Ints:
        return np.arange(self.parameter_shape.numel()).reshape(self.parameter_shape)

    def _score(self, components: Ints | None, store: TextStore, rows: Ints) -> Tensor:
        """Score some rows under some components, or under all, as `[components, rows]`."""
        raise NotImplementedError

    def draw(self, components: Ints, rng: np.random.Generator, longest: int = MAX_TEXT_SIGNS) -> Lattice:
        """Sample one text from each of these components of the batch, cut off after `longest` signs."""
        raise NotImplementedError

    def sample(self, sample_shape: Any = ()) -> Texts:
        """Sample texts, which follow torch's seed. A text may be empty.

        Args:
            sample_shape: How many texts to draw from each distribution of the batch.

        Returns:
            `Texts` of the shape `sample_shape + batch_shape`.
        """
        shape = (*sample_shape, *self.batch_shape)
        components = np.broadcast_to(self._component_grid(), shape)
        seed = int(torch.randint(2**62, (), device="cpu"))
        drawn = self.draw(components.ravel(), np.random.default_rng(seed))
        if drawn.lengths.max(initial=0) >= MAX_TEXT_SIGNS:
            raise InputError(f"A sampled text did not end within {MAX_TEXT_SIGNS:,} signs. Make its end likelier.")
        return Texts.from_rows(TextStore(drawn, signs=self.signs), torch.arange(len(drawn)).view(shape))

    def check_probabilities(self, name: str, table: Tensor, axes: int = 1) -> None:
        """Under Pyro's validation, refuse anything but probabilities that sum to 1 over the last `axes` axes."""
        if not self._validate_args or table.is_meta:
            return
        about = f"`{name}` of {type(self).__name__}, of the shape {tuple(table.shape)},"
        if table.isnan().any():
            raise InputError(f"{about} holds a NaN at {tuple(table.isnan().nonzero()[0].tolist())}.")
        if (table < 0).any():
            raise InputError(f"{about} holds a number below 0. Give probabilities, not their logarithms.")
        sums = table.detach().sum(tuple(range(-axes, 0)))
        wrong_rows = ((sums - 1).abs() > _SUM_TOLERANCE).nonzero()
        if len(wrong_rows):
            row = tuple(wrong_rows[0].tolist())
            over = "last axis" if axes == 1 else f"last {axes} axes"
            raise InputError(f"{about} must sum to 1 over its {over}, but at {row} it sums to {sums[row]:.4g}.")

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.size:,} signs, batch_shape={tuple(self.batch_shape)})"


class DenseDistribution(TextDistribution):
    """A distribution whose parameters are dense tables, and which runs on an engine of `inference.latent`."""

    def __init__(
        self,
        parameters: Parameters,
        parameter_shape: torch.Size,
        size: int,
        signs: SignList | None,
        validate_args: bool | None,
    ) -> None:
        self.parameters = parameters
        """The parameters, with their batch flattened into one axis of components."""
        super().__init__(parameter_shape, size, signs, validate_args)

    @property
    def engine(self) -> Engine:
        """A new engine for all the components."""
        return self.parameters.engine()

    def weighted_components(self) -> WeightedComponents:
        if self.parameter_shape:
            raise InputError(
                f"This {type(self).__name__} is a batch of the shape {tuple(self.parameter_shape)}. Make one with no "
                "batch, or make an `Average` of a row of them and pick one with `component=`."
            )
        example = self.parameters.example
        return WeightedComponents(
            name=type(self).__name__,
            parameters=self.parameters,
            weights=example.new_ones(1),
            signs=self.signs,
            budget=default_budget(example.device),
            labelled=range(1),
            is_mixture=False,
        )

    def unbind(self) -> list["DenseDistribution"]:
        """Return each distribution of the batch by itself."""
        return [DenseDistribution(one, torch.Size(), self.size, self.signs, False) for one in self.parameters.unbind()]

    def _score(self, components: Ints | None, store: TextStore, rows: Ints) -> Tensor:
        parameters = self.parameters if components is None else self.parameters.select(components)
        return store.log_probs(parameters.engine(), rows)

    @torch.no_grad()
    def draw(self, components: Ints, rng: np.random.Generator, longest: int = MAX_TEXT_SIGNS) -> Lattice:
        return self.engine.draw(components, rng, longest)


class Average(DenseDistribution):
    """A finite mixture: a text comes from one of its components, which is summed out.

    Args:
        members: The components, as a distribution with one batch dimension, or as a list of one kind and size.
        shares: The mixture weights, `[members]`, which sum to 1.

    Example:
        >>> import indus_prob as ip
        >>> from indus_prob.distributions import MarkovChain
        >>> unigrams = MarkovChain(torch.tensor([[0.4, 0.1, 0.5], [0.1, 0.4, 0.5]]), order=1)
        >>> mixture = Average(unigrams, torch.tensor([0.5, 0.5]))
        >>> [round(p, 3) for p in mixture.log_prob(ip.parse_texts(["a", "a b"])).exp().tolist()]
        [0.125, 0.02]
    """

    def __init__(self, members: DenseDistribution | Sequence[DenseDistribution], shares: Tensor) -> None:
        members = members if isinstance(members, DenseDistribution) else _stacked(members)
        shares = as_table("shares", shares, 0)
        if members.parameter_shape != shares.shape or shares.dim() != 1:
            raise InputError(
                f"An Average takes a row of members and a share for each, not the shapes "
                f"{tuple(members.parameter_shape)} and {tuple(shares.shape)}."
            )
        super().__init__(members.parameters, torch.Size(), members.size, members.signs, None)
        self.members = members
        self.shares = shares
        self.check_probabilities("shares", shares)

    def weighted_components(self) -> WeightedComponents:
        everything = range(len(self.shares))
        return super().weighted_components()._replace(weights=self.shares, labelled=everything, is_mixture=True)

    def _score(self, components: Ints | None, store: TextStore, rows: Ints) -> Tensor:
        return log_mixture(store.log_probs(self.engine, rows), self.shares)[None]

    def draw(self, components: Ints, rng: np.random.Generator, longest: int = MAX_TEXT_SIGNS) -> Lattice:
        picked = self.engine.pick_components(self.shares, len(components), rng)
        return self.members.draw(picked, rng, longest)


def _stacked(members: object) -> DenseDistribution:
    """Make a row of a list of distributions."""
    listed = list(members) if isinstance(members, list | tuple) else []
    if not listed or not all(isinstance(one, DenseDistribution) and len(one.parameters) == 1 for one in listed):
        raise InputError("The members of an Average are MarkovChains, HiddenMarkovs or Grammars: a row, or a list.")
    if len({one.parameters.layout for one in listed}) > 1:
        raise InputError(
            "The members of an Average must be of one kind and size. To mix others, fit each and use the family "
            "`mixture`."
        )
    parameters = listed[0].parameters.concatenate([one.parameters for one in listed])
    return DenseDistribution(parameters, torch.Size([len(listed)]), listed[0].size, listed[0].signs, False)


def _sort_axes(batch_shape: Sequence[int], text_shape: Sequence[int]) -> tuple[list[int], list[int], list[int]]:
    """Return the broadcast axes along which both the parameters and the texts vary, only the former, and the rest."""
    count = max(len(batch_shape), len(text_shape))

    def varying(shape: Sequence[int]) -> set[int]:
        return {axis for axis, size in enumerate(shape, count - len(shape)) if size != 1}

    of_batch, of_texts = varying(batch_shape), varying(text_shape)
    return sorted(of_batch & of_texts), sorted(of_batch - of_texts), sorted(set(range(count)) - of_batch)


def flatten_batch(owner: str, tables: Mapping[str, tuple[Tensor, int]]) -> tuple[dict[str, Tensor], torch.Size]:
    """Broadcast the batches of a distribution's parameters, and flatten them into one axis of components.

    `tables` gives each parameter with its number of trailing dimensions that are no batch. Return the flattened
    parameters, and the batch shape.
    """
    batches = {name: tuple(table.shape[:-event_dims]) for name, (table, event_dims) in tables.items()}
    try:
        batch_shape = torch.broadcast_shapes(*batches.values())
    except RuntimeError:
        raise InputError(f"The parameters of {owner} have unlike batch shapes: {batches}.") from None
    flattened = {}
    for name, (table, event_dims) in tables.items():
        event_shape = table.shape[-event_dims:]
        flattened[name] = table.expand(*batch_shape, *event_shape).reshape(-1, *event_shape)
    return flattened, batch_shape


def as_table(name: str, value: Any, least_dimensions: int) -> Tensor:
    """Convert a parameter to a tensor of floats, and refuse one that is empty or has too few dimensions."""
    table = torch.as_tensor(value)
    if table.dim() < least_dimensions or 0 in table.shape:
        raise InputError(
            f"`{name}` needs at least {least_dimensions} dimensions, but has the shape {tuple(table.shape)}."
        )
    return table if table.is_floating_point() else table.float()
