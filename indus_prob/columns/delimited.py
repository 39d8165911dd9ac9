"""Flat columns as CSV or TSV, in which no cell can run as a formula."""

import pyarrow as pa
import pyarrow.compute as pc

from indus_prob.columns.building import TEXT, Piece, characters_in, concatenated, numerals, strings
from indus_prob.files import FORMULA_STARTS


def heading(names: list[str], mark: str) -> str:
    """The first line."""
    return mark.join(_cells(strings(names), mark).to_pylist()) + "\r\n"


def delimited_lines(rows: pa.RecordBatch, mark: str) -> pa.Array:
    """Quoted only where it must be, as in RFC 4180."""
    pieces: list[Piece] = []
    for column in rows.columns:
        empty = column.null_count == len(column) and pieces
        pieces += ["" if empty else _cells(column, mark).fill_null(""), mark]
    return concatenated(*pieces[:-1], "\r\n")


def _cells(column: pa.Array, mark: str) -> pa.Array:
    if pa.types.is_boolean(column.type):
        return pc.utf8_capitalize(column.cast(TEXT))
    if pa.types.is_integer(column.type) or pa.types.is_floating(column.type):
        return numerals(column, infinity="{}inf")
    column = column.cast(TEXT)
    if starts := characters_in(column, "".join(FORMULA_STARTS)):
        column = pc.if_else(
            pc.match_substring_regex(column, f"^ *{_any_of(starts)}"), concatenated("'", column), column
        )
    if breaking := characters_in(column, f'{mark}"\r\n'):
        quoted = concatenated('"', pc.replace_substring(column, '"', '""'), '"')
        column = pc.if_else(pc.match_substring_regex(column, _any_of(breaking)), quoted, column)
    return column


def _any_of(characters: list[str]) -> str:
    return "[" + "".join(f"\\x{ord(character):02x}" for character in characters) + "]"
