"""Nested columns as JSON Lines, and back."""

import json

import pyarrow as pa
import pyarrow.compute as pc

from indus_prob.columns.building import (
    TEXT,
    Piece,
    characters_in,
    concatenated,
    counts_of,
    joined,
    lists,
    merged,
    numerals,
)

_ESCAPED = '\\"' + "".join(map(chr, range(32)))


def json_lines(rows: pa.RecordBatch) -> pa.Array:
    """Write a line of strictly valid JSON for each row.

    A null field is left out, and minus infinity is the string `-Infinity`.
    The first field of a row, and of each struct in it, must never be null.
    """
    return concatenated(*_pieces(rows.to_struct_array()), "\n")


def _pieces(column: pa.Array) -> list[Piece]:
    """Return a column's JSON in pieces, which stay apart since each concatenation copies all that is inside it."""
    if pa.types.is_struct(column.type):
        return _object(column)
    if pa.types.is_large_list(column.type) or pa.types.is_list(column.type):
        return _array(column)
    if pa.types.is_large_string(column.type) or pa.types.is_string(column.type):
        column = column.cast(TEXT)
        for character in characters_in(column, _ESCAPED):
            column = pc.replace_substring(column, character, json.dumps(character)[1:-1])
        return ['"', column, '"']
    spelt = numerals(column, infinity='"{}Infinity"')
    return [spelt.fill_null("null") if spelt.null_count else spelt]


def _object(column: pa.StructArray) -> list[Piece]:
    pieces: list[Piece] = []
    for field, values in zip(column.type, column.flatten(), strict=True):
        key = ("," if pieces else "{") + json.dumps(field.name, ensure_ascii=False) + ":"
        if not values.null_count:
            pieces += [key, *_pieces(values)]
        elif values.null_count < len(values):
            pieces.append(pc.if_else(values.is_valid(), concatenated(key, *_pieces(values)), pa.scalar("", TEXT)))
    return [*pieces, "}"]


def _array(column: pa.Array) -> list[Piece]:
    """Return the JSON of a column of lists. What begins and ends every value goes into the separator."""
    counts = counts_of(column)
    inner = merged(_pieces(column.flatten()))
    opening = inner.pop(0) if isinstance(inner[0], str) else ""
    closing = inner.pop() if isinstance(inner[-1], str) else ""
    body = joined(lists(concatenated(*inner), counts), f"{closing},{opening}")
    if counts.all():
        return [f"[{opening}", body, f"{closing}]"]
    ends = [pc.if_else(counts > 0, pa.scalar(end, TEXT), pa.scalar("", TEXT)) for end in (opening, closing)]
    return ["[", ends[0], body, ends[1], "]"]


def parse_lines(lines: pa.Buffer, schema: pa.Schema) -> pa.RecordBatch:
    """Read rows back as they were before `json_lines` wrote them."""
    from pyarrow import json as reader

    data = lines.to_pybytes()
    for field in schema:
        if pa.types.is_floating(field.type):  # inside a string, the quotation marks would be escaped
            data = data.replace(f'"{field.name}":"-Infinity"'.encode(), f'"{field.name}":-Infinity'.encode())
    table = reader.read_json(
        pa.BufferReader(data),
        reader.ReadOptions(block_size=len(data) + 1),
        reader.ParseOptions(explicit_schema=pa.schema(_narrowed(pa.struct(schema))), unexpected_field_behavior="error"),
    )
    return table.cast(schema).combine_chunks().to_batches()[0]


def _narrowed(kind: pa.DataType) -> pa.DataType:
    """Return the type with 32-bit offsets in its lists, since Arrow's JSON reader knows no others."""
    if pa.types.is_large_list(kind):
        return pa.list_(_narrowed(kind.value_type))
    return pa.struct({field.name: _narrowed(field.type) for field in kind}) if pa.types.is_struct(kind) else kind
