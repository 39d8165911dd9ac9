"""Making Arrow columns from arrays, and strings from columns."""

from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import numpy as np
import orjson
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from indus_prob.arrays import Bools, Floats, Ints, offsets_of

TEXT = pa.large_string()
Piece: TypeAlias = pa.Array | str
"""A string for each row, or one for all."""
_REAL_DIGITS = 7
_POWERS_OF_TEN = np.array([float(10**exponent) for exponent in range(23)])
"""All those that a double holds exactly."""


def strings(values: Sequence[str | None] | NDArray[Any]) -> pa.Array:
    """Make a column of strings. What is not valid Unicode, as a file's name may not be, is written as an escape."""
    try:
        return pa.array(values, TEXT)
    except UnicodeEncodeError:
        return pa.array([value and value.encode(errors="backslashreplace").decode() for value in values], TEXT)


def lists(values: pa.Array, counts: Ints, absent: Bools | None = None) -> pa.Array:
    """Make a column of lists from consecutive values, `counts[i]` of them in row `i`. `absent` rows are null."""
    return pa.LargeListArray.from_arrays(offsets_of(counts), values, mask=None if absent is None else pa.array(absent))


def records(**fields: pa.Array | NDArray[np.generic]) -> pa.Array:
    """Make a column of structs from its fields."""
    return pa.StructArray.from_arrays(list(fields.values()), list(fields))


def counts_of(column: pa.Array) -> Ints:
    """Return the length of each list, which is 0 for a null."""
    return pc.list_value_length(column).fill_null(0).to_numpy().astype(np.int64)


def picked(column: pa.Array, rows: Ints, absent: Bools) -> pa.Array:
    """Take the given rows of a column, with a null wherever `absent` is set."""
    return pa.nulls(len(rows), column.type) if absent.all() else column.take(pa.array(rows, mask=absent))


def spread(column: pa.Array, present: Bools) -> pa.Array:
    """Lay a column's rows out in order where `present` is set, with nulls between them."""
    return picked(column, present.cumsum() - 1, ~present)


def each(column: pa.Array, change: Callable[[pa.Array], pa.Array]) -> pa.Array:
    """Apply one vectorised function to all the values in a column of lists."""
    return lists(change(column.flatten()), counts_of(column))


def joined(column: pa.Array, separator: str) -> pa.Array:
    """Join each list of strings into one string."""
    return pc.binary_join(column, pa.scalar(separator, TEXT))


def concatenated(*pieces: Piece) -> pa.Array:
    """Concatenate strings row by row. A row with a null in it is null."""
    parts = merged(pieces)
    if len(parts) == 1:
        return parts[0]
    operands = [pa.scalar(part, TEXT) if isinstance(part, str) else part for part in parts]
    return pc.binary_join_element_wise(*operands, pa.scalar("", TEXT))  # the last is the separator


def merged(pieces: Sequence[Piece]) -> list[Piece]:
    """Merge neighbouring constant strings into one."""
    parts: list[Piece] = []
    for piece in pieces:
        if isinstance(piece, str) and parts and isinstance(parts[-1], str):
            parts[-1] += piece
        else:
            parts.append(piece)
    return parts


def optional(*pieces: Piece) -> pa.Array:
    """Concatenate strings row by row. A row with a null in it is the empty string."""
    return concatenated(*pieces).fill_null("")


def data_of(column: pa.Array) -> pa.Buffer:
    """Return all the strings of a column, end to end, as UTF-8 and without a copy."""
    _, offsets, data = column.buffers()
    if not len(column) or data is None:
        return pa.py_buffer(b"")
    first, last = np.frombuffer(offsets, np.int64)[[column.offset, column.offset + len(column)]]
    return data[first:last]


def characters_in(column: pa.Array, wanted: str) -> list[str]:
    """Return those of some ASCII characters that stand anywhere in a column. Most columns have none to escape."""
    data = data_of(column).to_pybytes()
    return [character for character in wanted if character.encode() in data]


def numerals(column: pa.Array, infinity: str) -> pa.Array:
    """Write numbers in the fewest digits that read back the same, and NaN as null.

    Unlike in Arrow's cast, 1.0 keeps its point. `infinity` is a format that takes the sign, such as `{}inf`.
    """
    if not pa.types.is_floating(column.type) or not len(column):
        return column.cast(TEXT)
    values = column.to_numpy(zero_copy_only=False).astype(np.float64, copy=False)
    spelt = shortest_decimals(values)
    if np.isfinite(values).all():
        return spelt
    for where, name in ((values == np.inf, infinity.format("")), (values == -np.inf, infinity.format("-"))):
        spelt = pc.if_else(where, pa.scalar(name, TEXT), spelt)
    return pc.if_else(np.isnan(values), pa.scalar(None, TEXT), spelt)


def shortest_decimals(values: Floats, before: str = "", after: str = "") -> pa.Array:
    """Write finite numbers in the fewest digits that read back the same in their precision, between ASCII strings."""
    if not len(values):
        return strings([])
    # orjson prints a whole array at once, and its output with the commas replaced is the column's data.
    listed = orjson.dumps(np.ascontiguousarray(values), option=orjson.OPT_SERIALIZE_NUMPY)[1:-1]
    commas = np.flatnonzero(np.frombuffer(listed, np.uint8) == ord(","))
    offsets = np.concatenate([[-1], commas, [len(listed)]]) + 1
    offsets += np.arange(len(offsets)) * (len(before + after) - 1)
    between = listed.replace(b",", (after + before).encode()) if after or before else listed.translate(None, b",")
    data = b"".join([before.encode(), between, after.encode()])
    return pa.LargeStringArray.from_buffers(len(values), pa.py_buffer(offsets), pa.py_buffer(data))


def real_digits(values: Floats) -> Floats:
    """Round results of single-precision kernels to seven significant digits, or to six decimals if those are more.

    Example:
        >>> real_digits(np.array([0.07967317300391177, -17.378910768777132, 1.23456789e-30, -np.inf])).tolist()
        [0.07967317, -17.378911, 1.234568e-30, -inf]
    """
    values = values.astype(np.float64)
    magnitudes = np.abs(values)
    exponents = np.log10(magnitudes, out=np.zeros_like(values), where=(magnitudes > 0) & (magnitudes < 1))
    decimals = _REAL_DIGITS - 1 - np.floor(exponents).astype(np.int64)
    scales = _POWERS_OF_TEN.take(decimals, mode="clip")
    rounded = np.rint(values * scales) / scales
    is_tiny = decimals >= len(_POWERS_OF_TEN)
    rounded[is_tiny] = [float(f"{value:.{_REAL_DIGITS}g}") for value in values[is_tiny].tolist()]
    return rounded


def formatted(rounded: Floats, spell: Callable[[float], str]) -> pa.Array:
    """Write numbers that have few distinct values, by calling `spell` once for each. NaN is null."""
    coded = pa.array(rounded, mask=np.isnan(rounded)).dictionary_encode()
    return strings(list(map(spell, coded.dictionary.to_pylist()))).take(coded.indices)


def column_of(table: pa.RecordBatch | pa.StructArray, name: str) -> pa.Array | None:
    """Return a batch's column or a struct's field, or None if it has none of that name."""
    if isinstance(table, pa.StructArray):
        return table.field(name) if table.type.get_field_index(name) >= 0 else None
    return table[name] if name in table.schema.names else None
