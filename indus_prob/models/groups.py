"""Models by group, in which a text's distribution depends on one column of its metadata, such as its site."""

import json
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from indus_prob.arrays import Bools, Floats, Ints
from indus_prob.corpus.corpus import Corpus
from indus_prob.errors import InputError, check_choice
from indus_prob.inference.devices import to_host
from indus_prob.inference.lattice import Lattice
from indus_prob.limits import MAX_GROUPS
from indus_prob.notes import cited

GROUP = "group"
"""The covariate that holds each text's group, as a place in `Grouping.names`."""
NO_GROUP = -1


class Grouping(NamedTuple):
    """The groups of a training corpus."""

    column: str
    names: list[str]
    """In alphabetical order."""
    sizes: list[int]
    """The number of training texts in each."""

    @classmethod
    def of(cls, corpus: Corpus, column: object) -> "Grouping":
        """Find the values of a column. A text whose cell is empty has no group."""
        cells = _cells(corpus, column) if isinstance(column, str) else None
        if cells is None:
            columns = ", ".join(corpus.metadata) or "none"
            raise InputError(f"{corpus.name} has no column {column!r} to group by. Its columns of metadata: {columns}.")
        names, sizes = np.unique(cells[cells != ""], return_counts=True)
        if not 1 <= len(names) <= MAX_GROUPS:
            raise InputError(
                f"{corpus.name}: the column {column} has {len(names):,} different values, and a model takes 1 to "
                f"{MAX_GROUPS} groups. Group by another."
            )
        return cls(str(column), names.tolist(), sizes.tolist())

    @property
    def shares(self) -> Floats:
        """Each group's share of the training texts that have one."""
        return np.array(self.sizes) / sum(self.sizes)

    @property
    def no_group_note(self) -> str:
        """What to say of a text whose group is missing or new."""
        commonest_first = [self.names[number] for number in np.argsort(np.negative(self.sizes), kind="stable")]
        return (
            f"the text has no {self.column} that the model knows ({cited(commonest_first)}), so it is scored under all "
            "groups by their shares"
        )

    def numbers(self, corpus: Corpus) -> Ints:
        """Return each text's group, or `NO_GROUP` if it has none or a new one."""
        cells = _cells(corpus, self.column)
        if cells is None:
            return np.full(len(corpus), NO_GROUP)
        number_of = {cell: self.number_of(cell) for cell in set(cells.tolist())}
        return np.array([number_of[cell] for cell in cells.tolist()], np.int64)

    def number_of(self, name: str) -> int:
        """Return a group's place in `names`, or `NO_GROUP`. Letter case counts only where it tells groups apart."""
        if name in self.names:
            return self.names.index(name)
        alike = [number for number, known in enumerate(self.names) if known.casefold() == name.casefold()]
        return alike[0] if len(alike) == 1 else NO_GROUP

    def known_number(self, name: str) -> int:
        """Return the place of a group that the user has named, which must be one of `names`."""
        number = self.number_of(str(name))
        if number == NO_GROUP:
            check_choice(self.column, name, self.names)
        return number

    def assigned(self, corpus: Corpus, groups: str | NDArray[Any]) -> Corpus:
        """Return the corpus with one group for all its texts, or with one for each."""
        return replace(corpus, metadata={**corpus.metadata, self.column: np.full(len(corpus), groups, object)})

    def to_tensor(self) -> Tensor:
        """Return the grouping as the bytes of JSON, for a model's file."""
        return torch.frombuffer(bytearray(json.dumps(self).encode()), dtype=torch.uint8)

    @classmethod
    def from_tensor(cls, stored: Tensor) -> "Grouping":
        return cls(*json.loads(to_host(stored).tobytes()))


def _cells(corpus: Corpus, column: str) -> NDArray[Any] | None:
    """Return a column without white space around its cells. Its heading may be in another case."""
    headings = [heading for heading in corpus.metadata if heading.casefold() == column.casefold()]
    if not headings:
        return None
    cells = corpus.metadata[column if column in headings else headings[0]]
    return np.array([str(cell).strip() for cell in cells], object)


def groups_in(lattice: Lattice) -> Ints:
    """Return each text's group. A lattice that no model by group has encoded has none."""
    return lattice.covariates[GROUP] if GROUP in lattice.covariates else np.full(len(lattice), NO_GROUP)


def in_group(lattice: Lattice, group: int) -> Lattice:
    """Return the same texts, all in one group."""
    return replace(lattice, covariates={**lattice.covariates, GROUP: np.full(len(lattice), group)})


def group_posteriors(grouping: Grouping, lattice: Lattice, log_probs: Callable[[Lattice], Floats]) -> Tensor:
    """Return `[texts, groups]` by Bayes' rule, with the groups' shares as the prior. An impossible text has NaN."""
    likelihoods = np.column_stack([log_probs(in_group(lattice, group)) for group in range(len(grouping.names))])
    return torch.from_numpy(likelihoods + np.log(grouping.shares)).softmax(1)


class MayBeGrouped:
    """What the families that take `by` share. It makes them `Grouped` and `Conditional`."""

    grouping: Grouping | None = None

    @property
    def by(self) -> str | None:
        """The column of metadata that gives a text's group, or None if the model has no groups."""
        return self.grouping.column if self.grouping else None

    @property
    def groups(self) -> list[str]:
        """The groups' names, in the order of the columns of `memberships`."""
        return list(self.grouping.names) if self.grouping else []

    def covariates(self, corpus: Corpus, lattice: Lattice) -> dict[str, Ints]:
        return {GROUP: self.grouping.numbers(corpus)} if self.grouping else {}

    def text_notes(self, lattice: Lattice) -> dict[str, Bools]:
        return {self.grouping.no_group_note: groups_in(lattice) == NO_GROUP} if self.grouping else {}
