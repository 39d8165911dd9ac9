"""The parameters of each kind of distribution, as types. The first axis of every tensor is the component."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import MISSING, dataclass, field, fields, replace
from typing import Any, Self

import torch
from torch import Tensor

from indus_prob.inference.latent.context_free import GrammarEngine
from indus_prob.inference.latent.engine import Engine
from indus_prob.inference.latent.hidden import HmmEngine
from indus_prob.inference.latent.markov import ChainEngine
from indus_prob.inference.latent.rules import DenseRules, FactoredRules


@dataclass(frozen=True, eq=False)
class Parameters(ABC):
    """The tensors of several distributions of one kind and size. A model file holds each field under its name."""

    @abstractmethod
    def engine(self) -> Engine:
        """Make an engine for all the components."""

    @property
    def tensors(self) -> dict[str, Tensor]:
        """The fields that have an axis of components, by name."""
        return {item.name: getattr(self, item.name) for item in fields(self) if not item.metadata.get("shared")}

    @property
    def stored(self) -> dict[str, Tensor]:
        """All the fields, by name."""
        return {item.name: getattr(self, item.name) for item in fields(self)}

    @classmethod
    def from_stored(cls, tensors: Mapping[str, Any]) -> Self:
        """Take the fields from a mapping, which may hold other things too."""
        return cls(**{item.name: tensors[item.name] for item in fields(cls) if item.name in tensors})

    @property
    def example(self) -> Tensor:
        """One of the tensors, which tells the device and the precision of all."""
        return next(iter(self.tensors.values()))

    def __len__(self) -> int:
        return len(self.example)

    def map(self, function: Callable[[Tensor], Tensor]) -> Self:
        """Apply a function to each of `tensors`."""
        return replace(self, **{name: function(tensor) for name, tensor in self.tensors.items()})

    def select(self, components: Any) -> Self:
        """Keep the components at these indices, or in this slice."""
        return self.map(lambda tensor: tensor[components])

    def unbind(self) -> list[Self]:
        """Return each component by itself. Unlike selecting each, this costs one gradient for all."""
        columns = {name: tensor.split(1) for name, tensor in self.tensors.items()}
        return [replace(self, **{name: parts[index] for name, parts in columns.items()}) for index in range(len(self))]

    @property
    def layout(self) -> Hashable:
        """The type, and the shapes of one component. Parameters can be concatenated if these are equal."""
        return type(self), tuple(tensor.shape[1:] for tensor in self.tensors.values())

    @classmethod
    def concatenate(cls, parts: Sequence[Self]) -> Self:
        """Join the components of several parameters of one type."""
        joined = {name: torch.cat([getattr(part, name) for part in parts]) for name in parts[0].tensors}
        return replace(parts[0], **joined)


@dataclass(frozen=True, eq=False)
class ChainParameters(Parameters):
    """A Markov chain's log probabilities, `[components] + [signs + 1] * order`."""

    logits: Tensor

    def engine(self) -> ChainEngine:
        return ChainEngine(self.logits)


@dataclass(frozen=True, eq=False)
class HmmParameters(Parameters):
    """An HMM's probabilities, in the shapes that `HmmEngine` takes."""

    transitions: Tensor
    emissions: Tensor

    def engine(self) -> HmmEngine:
        return HmmEngine(self.transitions, self.emissions)


@dataclass(frozen=True, eq=False)
class DenseGrammarParameters(Parameters):
    """A grammar's probabilities, in the shapes that `DenseRules` takes."""

    root: Tensor
    pairs: Tensor
    emissions: Tensor

    def engine(self) -> GrammarEngine:
        return GrammarEngine(DenseRules(**self.tensors))


@dataclass(frozen=True, eq=False)
class FactoredGrammarParameters(Parameters):
    """A grammar's probabilities, in the shapes that `FactoredRules` takes."""

    root: Tensor
    emit: Tensor
    unary: Tensor
    branch: Tensor
    left: Tensor
    right: Tensor
    written: Tensor = field(default_factory=lambda: torch.zeros(0), metadata={"shared": True})
    """The rules as the user wrote them, as bytes of JSON. It is empty if the symbols have no names."""

    def engine(self) -> GrammarEngine:
        return GrammarEngine(FactoredRules(**self.tensors))


STORED_TYPES = (ChainParameters, HmmParameters, DenseGrammarParameters, FactoredGrammarParameters)


def parameters_in_file(tensors: Mapping[str, Tensor]) -> Parameters:
    """Give a model file's tensors their type. The file does not name it, but holds all the fields of just one."""
    for stored_type in STORED_TYPES:
        if all(item.name in tensors for item in fields(stored_type) if item.default_factory is MISSING):
            return stored_type.from_stored(tensors)
    raise ValueError("no parameters of a distribution")
