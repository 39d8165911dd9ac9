"""What has been solved under one automaton, so that the chunks of a stream share their work."""

from collections.abc import Callable, Hashable

import numpy as np

from indus_prob.arrays import Ints, group_keys
from indus_prob.inference.backoff.outcomes import Bucket, Outcome
from indus_prob.inference.backoff.tables import Table


class _Shelf:
    """Outcomes by a key. They stay in the order of their coming, with room to spare, so that adding copies little."""

    def __init__(self, keys: Ints, outcome: Outcome) -> None:
        self.keys, self.outcome = keys, outcome
        self.rows: Ints = np.arange(len(keys))

    def find(self, keys: Ints) -> Ints:
        """The row of each, or -1."""
        places = np.searchsorted(self.keys, keys).clip(max=len(self.keys) - 1)
        return np.where(self.keys[places] == keys, self.rows[places], -1)

    def add(self, keys: Ints, outcome: Outcome) -> None:
        """The keys are sorted, and new."""
        first, last = len(self.keys), len(self.keys) + len(keys)
        if last > len(self.outcome.totals):
            self.outcome = self.outcome.take(np.arange(last * 3 // 2).clip(max=first - 1))
        for stored, own in zip(self.outcome.arrays, outcome.arrays, strict=True):
            stored[first:last] = own
        places = np.searchsorted(self.keys, keys)
        self.keys, self.rows = np.insert(self.keys, places, keys), np.insert(self.rows, places, np.arange(first, last))


class Memory:
    """It is emptied when it passes its budget of bytes."""

    def __init__(self) -> None:
        self._shelves: dict[Hashable, _Shelf] = {}
        self._tables: dict[bool, tuple[Hashable, Table]] = {}

    def table(self, at_start: bool, question: Hashable, make: Callable[[], Table] | None) -> Table | None:
        """The table that answers a question, made if `make` is given. Each edge keeps its latest alone."""
        asked, table = self._tables.get(at_start, (None, None))
        if asked == question:
            return table
        if make is None:
            return None
        self._tables[at_start] = question, (table := make())
        return table

    def recall(
        self, bucket: Bucket, keys: Ints, question: Hashable, budget: int, solve: Callable[[Bucket], Outcome]
    ) -> Outcome:
        """An island's outcome depends on its key and the question alone. `solve` is given only those that are new."""
        distinct, places = group_keys(keys, int(keys.max()) + 1)
        examples = np.empty(len(distinct), np.int64)
        examples[places] = np.arange(len(places))
        shelf = self._shelves.get(question)
        if shelf is None:
            shelf = self._shelves[question] = _Shelf(distinct, solve(bucket.select(examples)))
        elif (new := shelf.find(distinct) < 0).any():
            shelf.add(distinct[new], solve(bucket.select(examples[new])))
        if sum(own.outcome.size for own in self._shelves.values()) > budget:
            self._shelves.clear()
        return shelf.outcome.take(shelf.find(distinct)[places])
