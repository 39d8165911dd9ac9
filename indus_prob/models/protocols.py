"""What some families can do beyond the contract of `Model`. Shared code asks for these, and never for a family."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple, Protocol, runtime_checkable

import numpy as np

from indus_prob.arrays import Bools, Ints
from indus_prob.corpus.corpus import Corpus
from indus_prob.inference.lattice import Lattice
from indus_prob.models.groups import Grouping


@runtime_checkable
class Conditional(Protocol):
    """A model that is told more of a text than its signs. Its hooks find that in `Lattice.covariates`."""

    def covariates(self, corpus: Corpus, lattice: Lattice) -> Mapping[str, Ints]:
        """Read the covariates from the ids and the metadata of a corpus, which `lattice` encodes."""

    def text_notes(self, lattice: Lattice) -> Mapping[str, Bools]:
        """Return what a user should know of those covariates: each note, and the texts to which it applies."""


@runtime_checkable
class Grouped(Protocol):
    """A model that may depend on a text's group. It does if it was trained with `by`, and then has a `grouping`."""

    grouping: Grouping | None

    def draw_group_texts(self, group: int, count: int, rng: np.random.Generator) -> Lattice:
        """Draw texts of one group, empty ones included."""


def grouping_of(model: object) -> Grouping | None:
    """Return a model's groups, or None if it has none."""
    return model.grouping if isinstance(model, Grouped) else None


class Citations(NamedTuple):
    """The training lines that bear some readings."""

    copies: Ints
    """`[readings]`: how many lines bear each."""
    listed: Ints
    """`[readings]`: how many of those are in `lines`."""
    lines: Ints
    """The lines of each reading, end to end, as places in `ids`."""
    ids: Sequence[str]


@runtime_checkable
class Citing(Protocol):
    """A model that remembers its training lines."""

    def cite(self, readings: Lattice) -> Citations:
        """Find the training lines that bear each of these intact texts."""


@runtime_checkable
class WritesFormat(Protocol):
    """A model that can be saved in a format of its field, beside `.safetensors`.

    A family that opens such files too has the class method `read_format(path, signs)`, and is announced with them.
    """

    format_endings: tuple[str, ...]

    def write_format(self, path: Path) -> None:
        """Write a file whose name has one of `format_endings`."""


@runtime_checkable
class OpensWithoutCode(Protocol):
    """A user's family whose files hold all that is needed to score with it, so that they open without its plugin."""

    opens_as: str
    """The name under which the class that opens the files is announced."""

    @classmethod
    def stand_in(cls, name: str, defaults: Mapping[str, Any]) -> type:
        """Make a class that opens the files of the family with this name and these options."""


@runtime_checkable
class Quick(Protocol):
    """A model that may be so fast to train and to restore with that a test can do both for every fold."""

    @property
    def quick(self) -> bool:
        """Whether this one is."""


def is_quick(model: object) -> bool:
    """Return whether a model says that it is `Quick`."""
    return isinstance(model, Quick) and bool(model.quick)
