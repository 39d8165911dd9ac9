"""Counting the rows that go by, for a command's last words and its exit status."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain, islice

from indus_prob.errors import InputError
from indus_prob.rows import Row


@dataclass
class Tally:
    """What has gone by so far."""

    rows: int = 0
    errors: int = 0
    unseen_signs: int = 0
    first_error: str = ""

    def watch(self, rows: Iterator[Row]) -> Iterator[Row]:
        """The first row is made at once, so that a file which cannot be read leaves no heading behind."""
        return map(self._count, chain(list(islice(rows, 1)), rows))

    def _count(self, row: Row) -> Row:
        self.rows += 1
        self.unseen_signs += row.get("unseen_signs", 0)
        if "error" in row:
            self.errors += 1
            self.first_error = self.first_error or row["error"]
        return row

    def check(self) -> None:
        """Rows with errors make the whole command an error, once the others are done."""
        if self.errors and self.rows == 1:
            raise InputError(self.first_error)
        if self.errors:
            raise InputError(
                f"{self.first_error} Rows with errors: {self.errors:,} of {self.rows:,}; each is marked in the "
                "output, and the others are done."
            )
