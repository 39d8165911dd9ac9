"""Restored texts in each output format: nested as they are, a row for each reading, or a paragraph for each text."""

from collections.abc import Callable, Iterable, Iterator
from typing import IO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from indus_prob.arrays import spans
from indus_prob.columns.building import (
    TEXT,
    column_of,
    concatenated,
    counts_of,
    each,
    formatted,
    joined,
    lists,
    optional,
    picked,
)
from indus_prob.columns.terminal import REMARKS, cell_text, printable, remarks
from indus_prob.columns.writing import DELIMITERS, write_batches, write_lines
from indus_prob.notes import MOST_CITED
from indus_prob.restoration.request import Request

_COLUMNS = ("id", "text", "log_prob", "rank", "reading", "probability", "gaps")
_ASKED_FOR = ("set", "low", "high", "pairs", "parallels", "samples")
_LAST = ("written", "objects")


def write_results(batches: Iterable[pa.RecordBatch], request: Request, form: str, out: IO[str]) -> None:
    """Each batch is written as it comes."""
    if request.top is not None and form == "table":
        write_lines(_paragraphs(batches), out)
    elif request.top is not None and form in DELIMITERS:
        write_batches(map(by_reading, batches), form, out)
    else:
        write_batches(batches, form, out)


def _shares(probabilities: pa.Array) -> pa.Array:
    """Three places, or two digits for the smallest."""
    values = probabilities.to_numpy(zero_copy_only=False)
    steps = np.where(values >= 0.001, 0.001, 10 ** (np.floor(np.log10(values.clip(1e-300))) - 1))
    return formatted(
        np.round(values / steps) * steps, lambda share: f"{share:.3f}" if share >= 0.001 else f"{share:.1e}"
    )


def _listed(column: pa.Array, spell: Callable[[pa.StructArray], pa.Array]) -> pa.Array:
    """Each list as one string, or null if it is empty."""
    return picked(joined(each(column, spell), ", "), np.arange(len(column)), absent=counts_of(column) == 0)


def _ranked(column: pa.Array, key: str) -> pa.Array:
    """Each list as `48 (0.108), 87 (0.062)`, or null if it is empty."""

    def spelt(items: pa.StructArray) -> pa.Array:
        return concatenated(items.field(key).cast(TEXT), " (", _shares(items.field("probability")), ")")

    return _listed(column, spelt)


def _without_nulls(column: pa.Array) -> pa.Array:
    """Of a column of lists."""
    values = column.flatten()
    owners = np.repeat(np.arange(len(column)), counts_of(column))[values.is_valid().to_numpy(zero_copy_only=False)]
    return lists(values.drop_null(), np.bincount(owners, minlength=len(column)))


def _gap_lines(rows: pa.RecordBatch) -> pa.Array:
    """For each gap its signs, its lengths, a broken start's last sign, and the verdict on a sign that is named."""
    gaps = rows["gaps"].flatten()
    place = concatenated("position ", gaps.field("position").cast(TEXT))
    which = pc.if_else(gaps.field("slots").is_valid(), pa.scalar(", first sign: ", TEXT), pa.scalar(": ", TEXT))
    signs = concatenated(place, which, _ranked(gaps.field("candidates"), "sign"))
    lengths = concatenated(place, ", length: ", _ranked(gaps.field("lengths"), "length"))
    several = np.repeat(pc.match_substring(rows["text"], " ").to_numpy(zero_copy_only=False), counts_of(rows["gaps"]))
    last = concatenated(place, ", last sign: ", _ranked(gaps.field("adjacent"), "sign"))
    last = picked(last, np.arange(len(gaps)), absent=(gaps.field("position").to_numpy() > 0) | ~several)
    alone = pc.struct_field(gaps.field("context"), "candidates")
    context = concatenated(
        place, ", by context alone: ", _verdict(gaps.field("context")), ". The first are ", _ranked(alone, "sign")
    )
    lines = [signs, lengths, last, context, concatenated(place, ", the editor's ", _verdict(gaps.field("editor")))]
    if (lost := column_of(gaps, "lost")) is not None:
        chance = concatenated(place, ", chance of a loss, which the readings assume: ", _shares(lost))
        lines.insert(0, chance)
    in_turn = pa.concat_arrays(lines).take(np.arange(len(lines) * len(gaps)).reshape(len(lines), -1).T.ravel())
    return _without_nulls(lists(in_turn, len(lines) * counts_of(rows["gaps"])))


def _verdict(verdicts: pa.StructArray) -> pa.Array:
    sign, probability, rank, _ = verdicts.flatten()
    return concatenated(sign, " has rank ", rank.cast(TEXT), " (", _shares(probability), ")")


def _set(gaps: pa.StructArray) -> pa.Array:
    signs = joined(gaps.field("set"), " ")
    return pc.if_else(pc.equal(signs, ""), pa.scalar("(empty)", TEXT), signs)


def _cited(ids: pa.Array, counts: pa.Array) -> pa.Array:
    """The first few of so many."""
    rest = counts.to_numpy(zero_copy_only=False).astype(float) - MOST_CITED
    more = formatted(rest, lambda count: f" and {count:,.0f} more" if count > 0 else "")
    return concatenated(joined(pc.list_slice(ids, 0, MOST_CITED), ", "), more)


def _parallel(parallels: pa.StructArray) -> pa.Array:
    text, ids, edits = parallels.flatten()
    return concatenated(text, " (edits: ", edits.cast(TEXT), "; ", _cited(ids, pc.list_value_length(ids)), ")")


def _details(rows: pa.RecordBatch) -> dict[str, pa.Array]:
    """Lines about each text, of the kinds that were asked for."""
    details = {}
    if "set" in rows["gaps"].type.value_type.names:
        details["set"] = _without_nulls(each(rows["gaps"], _set))
    if "parallels" in rows.schema.names:
        details["parallels"] = each(rows["parallels"], _parallel)
    if "samples" in rows.schema.names:
        details["samples"] = each(rows["samples"], lambda signs: joined(signs, " "))
    return details


def _pairs(column: pa.Array) -> pa.Array:
    def spelt(pairs: pa.StructArray) -> pa.Array:
        return concatenated(pairs.field("first"), " ", pairs.field("second"), ": ", pairs.field("attested").cast(TEXT))

    return _listed(column, spelt)


def by_reading(rows: pa.RecordBatch) -> pa.RecordBatch:
    """For a spreadsheet: one row for each reading, with what concerns the whole text on its first."""
    readings, counts = rows["readings"].flatten(), counts_of(rows["readings"])
    texts, ranks = np.repeat(np.arange(len(rows)), counts.clip(1)), spans(np.ones_like(counts), counts.clip(1))
    unread = counts[texts] == 0
    places = (~unread).cumsum() - 1
    once = {"gaps": _gap_lines(rows), **_details(rows)}
    once = {name: picked(joined(lines, "; "), texts, absent=ranks > 1) for name, lines in once.items()}
    own = {"reading": joined(readings.field("signs"), " "), "probability": readings.field("probability")}
    if (written := column_of(readings, "written")) is not None:
        own["written"] = written
    if (intervals := column_of(readings, "interval")) is not None:
        own |= {"low": pc.list_element(intervals, 0), "high": pc.list_element(intervals, 1)}
    if (pairs := column_of(readings, "pairs")) is not None:
        own["pairs"] = _pairs(pairs)
    if (objects := column_of(readings, "objects")) is not None:
        own["objects"] = _cited(objects, readings.field("copies"))
    columns = {name: rows[name].take(texts) for name in ("id", "text", "log_prob", *REMARKS)} | once
    if (rates := _hit_rates(rows)) is not None:
        rates, notes = picked(rates, texts, absent=ranks > 1), columns["note"]
        columns["note"] = pc.coalesce(concatenated(notes, "; ", rates), notes, rates)
    columns |= {name: picked(column, places, unread) for name, column in own.items()}
    columns["rank"] = pa.array(ranks, mask=unread)
    return pa.record_batch(
        {name: columns[name] for name in (*_COLUMNS, *_ASKED_FOR, *REMARKS, *_LAST) if name in columns}
    )


def _reading_line(readings: pa.StructArray) -> pa.Array:
    written = column_of(readings, "written")
    pieces = [
        _shares(readings.field("probability")),
        "  ",
        joined(readings.field("signs"), " ") if written is None else written,
    ]
    if (intervals := column_of(readings, "interval")) is not None:
        pieces[1:1] = [" (", joined(each(intervals, _shares), " to "), ")"]
    if (pairs := column_of(readings, "pairs")) is not None:
        pieces.append(optional("   attested: ", _pairs(pairs)))
    if (objects := column_of(readings, "objects")) is not None:
        pieces.append(optional("   on ", _cited(objects, readings.field("copies"))))
    return concatenated(*pieces)


def _indented(lines: pa.Array, label: str = "") -> pa.Array:
    return joined(each(lines, lambda line: concatenated("  ", label, printable(line), "\n")), "")


def _hit_rates(rows: pa.RecordBatch) -> pa.Array | None:
    if (rates := column_of(rows, "hit_rate")) is None:
        return None
    percents = formatted(np.round(rates.to_numpy(zero_copy_only=False), 2), "{:.0%}".format)
    return concatenated("over all held-out texts with such damage, the first reading was right for ", percents)


def _paragraphs(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.Array]:
    """With an empty line between them."""
    for number, rows in enumerate(batches):
        parted = pc.if_else(np.arange(len(rows)) + number > 0, pa.scalar("\n", TEXT), pa.scalar("", TEXT))
        score, said = optional("   (log_prob ", cell_text(rows["log_prob"]), ")"), remarks(rows)
        rates = _hit_rates(rows)
        remarked = pc.not_equal(said, "").to_numpy(zero_copy_only=False)
        yield concatenated(
            parted,
            printable(concatenated(rows["id"], ": ", rows["text"], score)),
            "\n",
            _indented(each(rows["readings"], _reading_line)),
            _indented(_gap_lines(rows)),
            "" if rates is None else optional("  ", rates, "\n"),
            _indented(lists(said.filter(remarked), remarked)),
            *(_indented(lines, f"{name.removesuffix('s')}: ") for name, lines in _details(rows).items()),
        )
