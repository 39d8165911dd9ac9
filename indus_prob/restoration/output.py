"""Writing restored texts in a format that streams."""

from collections.abc import Iterable
from typing import IO

import pyarrow as pa

from indus_prob.columns.writing import DELIMITERS, write_batches, write_lines
from indus_prob.restoration.flat import by_reading
from indus_prob.restoration.paragraphs import paragraphs
from indus_prob.restoration.request import Request


def write_results(batches: Iterable[pa.RecordBatch], request: Request, form: str, out: IO[str]) -> None:
    """Write each batch as it comes. Restorations are nested, so a terminal and a spreadsheet need a layout."""
    if request.top is not None and form == "table":
        write_lines(paragraphs(batches, request), out)
    elif request.top is not None and form in DELIMITERS:
        write_batches((by_reading(rows, request) for rows in batches), form, out)
    else:
        write_batches(batches, form, out)
