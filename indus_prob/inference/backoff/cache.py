"""What has been worked out under one automaton, so that the batches of a stream share their work."""

from collections.abc import Callable, Hashable
from functools import cached_property

import numpy as np

from indus_prob.arrays import Ints, group_keys
from indus_prob.inference.backoff.automaton import Automaton
from indus_prob.inference.backoff.by_symbol import TablesBySymbol
from indus_prob.inference.backoff.edge_tables import EdgeTable
from indus_prob.inference.backoff.islands import Bucket
from indus_prob.inference.backoff.solutions import IslandPosteriors
from indus_prob.inference.backoff.transitions import TransitionOperator


class Cache:
    """An automaton's transition operator, its edge tables, and the posteriors of the islands solved so far.

    Its tensors stay on the device where they were made, so its owner must drop it when the automaton moves.
    """

    def __init__(self, automaton: Automaton) -> None:
        self.automaton = automaton
        self._posteriors: dict[Hashable, _PosteriorMap] = {}
        self._tables: dict[bool, tuple[Hashable, EdgeTable]] = {}

    @cached_property
    def operator(self) -> TransitionOperator:
        """The transition operator, which is built when a gap first needs it. A lone gap does not."""
        return TransitionOperator(self.automaton)

    @cached_property
    def by_symbol(self) -> TablesBySymbol:
        """The tables for lone gaps, which are built when there are first so many that they pay."""
        return TablesBySymbol(self.automaton)

    def clear_results(self) -> None:
        """Drop the posteriors and the edge tables, and keep the operator."""
        self._posteriors.clear()
        self._tables.clear()

    def get_table(self, at_start: bool, key: Hashable) -> EdgeTable | None:
        """Return the table of broken starts or of broken ends, if the one that is held has this key."""
        held_key, table = self._tables.get(at_start, (None, None))
        return table if held_key == key else None

    def put_table(self, at_start: bool, key: Hashable, table: EdgeTable) -> None:
        """Hold a table. They are large, so it replaces any other for the same edge."""
        self._tables[at_start] = key, table

    def fetch(
        self, bucket: Bucket, key: Hashable, island_keys: Ints, budget: int, solve: Callable[[Bucket], IslandPosteriors]
    ) -> IslandPosteriors:
        """Return the posteriors of a bucket's islands, and solve only those that are new.

        Args:
            bucket: The islands.
            key: Whatever their posteriors depend on that they all share, such as the kind of gap and `top`.
            island_keys: `[n]`, a number that stands for all else that each one's posterior depends on.
            budget: The bytes of posteriors above which all of them are dropped.
            solve: The function that solves islands. It is given one of each new key.
        """
        distinct_keys, places = group_keys(island_keys, int(island_keys.max()) + 1)
        examples = np.empty(len(distinct_keys), np.int64)
        examples[places] = np.arange(len(places))

        solved = self._posteriors.get(key)
        if solved is None:
            solved = self._posteriors[key] = _PosteriorMap(distinct_keys, solve(bucket.select(examples)))
        else:
            is_new = solved.rows_of(distinct_keys) < 0
            if is_new.any():
                solved.add(distinct_keys[is_new], solve(bucket.select(examples[is_new])))
        if sum(entry.posteriors.nbytes for entry in self._posteriors.values()) > budget:
            self._posteriors.clear()
        return solved.posteriors.take(solved.rows_of(distinct_keys)[places])


class _PosteriorMap:
    """A map from integer keys to rows of posteriors, which is looked up for a whole array of keys at once.

    The keys are sorted. The rows stay in the order of their coming, with room to spare, so that adding copies little.
    """

    def __init__(self, sorted_keys: Ints, posteriors: IslandPosteriors) -> None:
        self.keys = sorted_keys
        self.rows: Ints = np.arange(len(sorted_keys))
        self.posteriors = posteriors

    def rows_of(self, keys: Ints) -> Ints:
        """Return the row of each key, or -1 for one that is not here."""
        places = np.searchsorted(self.keys, keys).clip(max=len(self.keys) - 1)
        return np.where(self.keys[places] == keys, self.rows[places], -1)

    def add(self, sorted_keys: Ints, posteriors: IslandPosteriors) -> None:
        """Add the posteriors of keys that are all new."""
        first = len(self.keys)
        last = first + len(sorted_keys)
        if last > len(self.posteriors.log_probs):
            capacity = last * 3 // 2
            self.posteriors = self.posteriors.take(np.arange(capacity).clip(max=first - 1))
        self.posteriors.put(slice(first, last), posteriors)
        places = np.searchsorted(self.keys, sorted_keys)
        self.keys = np.insert(self.keys, places, sorted_keys)
        self.rows = np.insert(self.rows, places, np.arange(first, last))
