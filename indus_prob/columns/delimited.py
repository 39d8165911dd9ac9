"""Flat columns as CSV or TSV, in which no cell can run as a formula."""

import pyarrow as pa
import pyarrow.compute as pc

from indus_prob.columns.building import TEXT, Piece, characters_in, concatenated, numerals, strings
from indus_prob.files import FORMULA_STARTS


def heading(names: list[str], delimiter: str) -> str:
    """Write the line of headings."""
    return delimiter.join(_cells(strings(names), delimiter).to_pylist()) + "\r\n"


def delimited_lines(rows: pa.RecordBatch, delimiter: str) -> pa.Array:
    """Write a line for each row, with cells quoted only where they must be, as in RFC 4180."""
    pieces: list[Piece] = []
    for column in rows.columns:
        # The first column stays an array even if it is all null, so that the result has a line for each row.
        is_empty = bool(pieces) and column.null_count == len(column)
        pieces += ["" if is_empty else _cells(column, delimiter).fill_null(""), delimiter]
    return concatenated(*pieces[:-1], "\r\n")


def _cells(column: pa.Array, delimiter: str) -> pa.Array:
    """Write a column's cells, with an apostrophe before any that a spreadsheet would run as a formula."""
    if pa.types.is_boolean(column.type):
        return pc.utf8_capitalize(column.cast(TEXT))
    if pa.types.is_integer(column.type) or pa.types.is_floating(column.type):
        return numerals(column, infinity="{}inf")
    column = column.cast(TEXT)
    if formula_starts := characters_in(column, "".join(FORMULA_STARTS)):
        column = pc.if_else(
            pc.match_substring_regex(column, f"^ *{_any_of(formula_starts)}"), concatenated("'", column), column
        )
    if needing_quotes := characters_in(column, f'{delimiter}"\r\n'):
        quoted = concatenated('"', pc.replace_substring(column, '"', '""'), '"')
        column = pc.if_else(pc.match_substring_regex(column, _any_of(needing_quotes)), quoted, column)
    return column


def _any_of(characters: list[str]) -> str:
    return "[" + "".join(f"\\x{ord(character):02x}" for character in characters) + "]"
