"""Counting the rows that go by, for a command's last words and its exit status."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain, islice

import pyarrow as pa
import pyarrow.compute as pc

from indus_prob.errors import InputError


@dataclass
class Tally:
    """Counts of the rows that have been written so far."""

    rows: int = 0
    errors: int = 0
    unseen_signs: int = 0
    first_error: str = ""
    watched_note: str = ""
    noted: int = 0
    """The number of rows that have `watched_note`."""

    def watch(self, batches: Iterator[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        """Count batches as they pass. The first is made at once, so that an unreadable file leaves no heading."""
        return map(self._count, chain(list(islice(batches, 1)), batches))

    def _count(self, rows: pa.RecordBatch) -> pa.RecordBatch:
        errors = rows["error"].drop_null()
        self.rows += len(rows)
        self.errors += len(errors)
        self.unseen_signs += rows["unseen_signs"].sum().as_py() or 0
        if self.watched_note:
            self.noted += pc.match_substring(rows["note"], self.watched_note).sum().as_py() or 0
        if len(errors) and not self.first_error:
            self.first_error = errors[0].as_py()
        return rows

    def check(self) -> None:
        """Raise if any row had an error. This is called once the other rows are written."""
        if self.errors and self.rows == 1:
            raise InputError(self.first_error)
        if self.errors and self.errors == self.rows:
            raise InputError(f"{self.first_error} None of the {self.rows:,} rows could be done.")
        if self.errors:
            raise InputError(
                f"{self.first_error} Rows with errors: {self.errors:,} of {self.rows:,}; each is marked in the "
                "output, and the others are done. To pass over such rows, give --skip-bad-rows."
            )
