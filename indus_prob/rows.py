"""Rows of results as JSON Lines, CSV, or a table for reading. Each is written as it comes."""

import csv
import json
import re
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from itertools import chain, islice
from typing import IO, Any

import orjson

from indus_prob.files import json_ready, spreadsheet_row

Row = Mapping[str, Any]
FORMATS = ("table", "jsonl", "csv")
REMARKS = ("unseen_signs", "approximate", "note", "error")

_CONTROL = re.compile("[\x00-\x1f\x7f-\x9f]")
_ROWS_TO_MEASURE = 200


def write_rows(rows: Iterable[Row], columns: Sequence[str], form: str, out: IO[str]) -> None:
    """In any format. JSON Lines holds every field, and the others only the columns."""
    if form == "jsonl":
        write_jsonl(rows, out)
    elif form == "csv":
        write_csv(rows, columns, out)
    elif form == "text":
        out.writelines(f"{row['text']}\n" for row in rows)
    else:
        write_table(rows, columns, out)


def write_jsonl(rows: Iterable[Row], out: IO[str]) -> None:
    """Strictly valid JSON, in which minus infinity is the string `-Infinity`."""
    for row in rows:
        out.write(_json(row) + "\n")


def _json(row: Row) -> str:
    """orjson is far faster, but writes an infinity as null and refuses a string that is not valid Unicode."""
    with suppress(orjson.JSONEncodeError):
        if b"null" not in (line := orjson.dumps(row)):
            return line.decode()
    return json.dumps(json_ready(row), separators=(",", ":"), allow_nan=False)


def write_csv(rows: Iterable[Row], columns: Sequence[str], out: IO[str]) -> None:
    """No cell can run as a formula."""
    writer = csv.writer(out)
    writer.writerow(spreadsheet_row(columns))
    writer.writerows(spreadsheet_row(row.get(column) for column in columns) for row in rows)


def write_table(rows: Iterable[Row], columns: Sequence[str], out: IO[str]) -> None:
    """Columns as wide as the first rows need. Remarks follow their row."""
    columns = [column for column in columns if column not in REMARKS]
    lines = ([*(_cell(row.get(column)) for column in columns), remarks(row)] for row in rows)
    head = [[*columns, ""], *islice(lines, _ROWS_TO_MEASURE)]
    widths = [min(max(len(line[place]) for line in head), 60) for place in range(len(columns))]
    for line in chain(head, lines):
        out.write(printable("  ".join(map(str.ljust, line, [*widths, 0])).rstrip()) + "\n")


def printable(text: str) -> str:
    """Text that cannot steer a terminal."""
    return _CONTROL.sub(" ", text)


def cited(ids: Sequence[str]) -> str:
    """The first few ids of a text that may have hundreds."""
    first = ", ".join(ids[:5])
    return f"{first} and {len(ids) - 5:,} more" if len(ids) > 5 else first


def _cell(value: Any) -> str:
    return "" if value is None else f"{value:.3f}" if isinstance(value, float) else str(value)


def remarks(row: Row) -> str:
    """What a row says beside its results, on one line."""
    return "; ".join(f"{key.replace('_', ' ')}: {row[key]}" for key in REMARKS if row.get(key))
