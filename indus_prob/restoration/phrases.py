"""The nested fields of restored texts in words, a whole column at a time, for a terminal or a spreadsheet's cell."""

from collections.abc import Callable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from indus_prob.arrays import Floats, Ints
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
from indus_prob.notes import MOST_CITED
from indus_prob.restoration.request import Request


def probabilities(column: pa.Array) -> pa.Array:
    """Spell probabilities with three places, or the smallest with two digits."""
    values = column.to_numpy(zero_copy_only=False)
    second_digit = 10 ** (np.floor(np.log10(values.clip(1e-300))) - 1)
    steps = np.where(values >= 0.001, 0.001, second_digit)
    rounded = np.round(values / steps) * steps
    return formatted(rounded, lambda value: f"{value:.3f}" if value >= 0.001 else f"{value:.1e}")


def lead_lines(rows: pa.RecordBatch, request: Request) -> pa.Array:
    """Return for each text the lines to read before its readings: what those assume, and what the context says."""
    gaps, gap_counts = rows["gaps"].flatten(), counts_of(rows["gaps"])
    place = _place(gaps)
    lines = [_loss_lines(gaps, request)]
    context = gaps.field("context")
    if context.null_count < len(context):
        preferred = _ranked(pc.struct_field(context, "candidates"), "sign")
        prior = f". The readings below start by trusting it ({request.doubt_weight:g}), and so do not confirm it"
        lines.append(
            concatenated(place, ", by context alone: ", _rank_in_context(context), ". Likeliest: ", preferred, prior)
        )
    return _by_text(lines, gap_counts)


def _loss_lines(gaps: pa.StructArray, request: Request) -> pa.Array:
    """Give the chance of a loss in each gap that may be empty, with the prior that it rests on."""
    shortest, longest, chance_of_shortest = _length_range(gaps.field("lengths"))
    lost = column_of(gaps, "lost")
    chances = (
        np.where(shortest == 0, 1 - chance_of_shortest, np.nan) if lost is None else lost.to_numpy(zero_copy_only=False)
    )
    if np.isnan(chances).all():
        return pa.nulls(len(gaps), TEXT)
    priors = longest / (longest + 1) if request.loss_prior is None else np.full(len(gaps), request.loss_prior)
    return concatenated(
        _place(gaps),
        formatted(np.sign(chances - 0.5), lambda side: ": probably nothing is lost. The" if side < 0 else ": the"),
        " chance of a loss is ",
        probabilities(pa.array(chances)),
        optional(", from a prior of ", probabilities(pa.array(priors))),
        "" if lost is None else ". The readings assume one",
    )


def _length_range(lengths: pa.Array) -> tuple[Floats, Floats, Floats]:
    """Return each gap's least and greatest length, and the probability of the least. NaN is for a gap with none."""
    counts = counts_of(lengths)
    entries, ends = lengths.flatten(), counts.cumsum()
    fields = (("length", ends - counts), ("length", ends - 1), ("probability", ends - counts))
    shortest, longest, chances = (
        picked(entries.field(name), places, absent=counts == 0).cast(pa.float64()).to_numpy(zero_copy_only=False)
        for name, places in fields
    )
    return shortest, longest, chances


def gap_lines(rows: pa.RecordBatch) -> pa.Array:
    """Return for each text a list of lines about its gaps: their signs, their lengths, and any editor's sign."""
    gaps, gap_counts = rows["gaps"].flatten(), counts_of(rows["gaps"])
    place = _place(gaps)
    which = pc.if_else(gaps.field("slots").is_valid(), pa.scalar(", first sign: ", TEXT), pa.scalar(": ", TEXT))
    which = pc.if_else(gaps.field("context").is_valid(), pa.scalar(", with that prior: ", TEXT), which)

    has_more_tokens = np.repeat(pc.match_substring(rows["text"], " ").to_numpy(zero_copy_only=False), gap_counts)
    is_broken_start = (gaps.field("position").to_numpy() == 0) & has_more_tokens
    last_signs = concatenated(place, ", last sign: ", _ranked(gaps.field("adjacent"), "sign"))
    lines = [
        concatenated(place, which, _ranked(gaps.field("candidates"), "sign")),
        concatenated(place, ", length: ", _ranked(gaps.field("lengths"), "length")),
        picked(last_signs, np.arange(len(gaps)), absent=~is_broken_start),
        concatenated(place, ", the editor's ", _rank_in_context(gaps.field("editor"))),
    ]
    return _by_text(lines, gap_counts)


def _place(gaps: pa.StructArray) -> pa.Array:
    return concatenated("position ", gaps.field("position").cast(TEXT))


def _by_text(lines: list[pa.Array], gap_counts: Ints) -> pa.Array:
    """Gather columns that have a line or a null for each gap into a list for each text, gap after gap."""
    gap_by_gap = np.arange(len(lines) * gap_counts.sum()).reshape(len(lines), -1).T.ravel()
    return _without_nulls(lists(pa.concat_arrays(lines).take(gap_by_gap), len(lines) * gap_counts))


def asked_for(rows: pa.RecordBatch) -> dict[str, pa.Array]:
    """Return for each text a list of lines, under each of `set`, `parallels` and `samples` that the rows have."""
    lines = {}
    if "set" in rows["gaps"].type.value_type.names:
        lines["set"] = _without_nulls(each(rows["gaps"], _set))
    if "parallels" in rows.schema.names:
        lines["parallels"] = each(rows["parallels"], _parallel)
    if "samples" in rows.schema.names:
        lines["samples"] = each(rows["samples"], lambda signs: joined(signs, " "))
    return lines


def hit_rates(rows: pa.RecordBatch) -> pa.Array | None:
    """Say each text's hit rate, if the rows have that field."""
    rates = column_of(rows, "hit_rate")
    if rates is None:
        return None
    percents = formatted(np.round(rates.to_numpy(zero_copy_only=False), 2), "{:.0%}".format)
    return concatenated("in tests where signs were lost, first readings like this one were right for ", percents)


def pairs(column: pa.Array) -> pa.Array:
    """Spell each reading's pairs as `99 48: 12, 48 342: 40`."""

    def spell(entries: pa.StructArray) -> pa.Array:
        first, second, attested = entries.flatten()
        return concatenated(first, " ", second, ": ", attested.cast(TEXT))

    return _listed(column, spell)


def cited(ids: pa.Array, counts: pa.Array) -> pa.Array:
    """Spell the first few ids of each list, and how many more of its count there are."""
    left_out = counts.to_numpy(zero_copy_only=False).astype(float) - MOST_CITED
    more = formatted(left_out, lambda count: f" and {count:,.0f} more" if count > 0 else "")
    return concatenated(joined(pc.list_slice(ids, 0, MOST_CITED), ", "), more)


def _listed(column: pa.Array, spell: Callable[[pa.StructArray], pa.Array]) -> pa.Array:
    """Spell each list as one string, or as null if it is empty."""
    return picked(joined(each(column, spell), ", "), np.arange(len(column)), absent=counts_of(column) == 0)


def _ranked(column: pa.Array, key: str) -> pa.Array:
    """Spell each list as `48 (0.108), 87 (0.062)`."""

    def spell(entries: pa.StructArray) -> pa.Array:
        return concatenated(entries.field(key).cast(TEXT), " (", probabilities(entries.field("probability")), ")")

    return _listed(column, spell)


def _rank_in_context(entries: pa.StructArray) -> pa.Array:
    sign, probability, rank, _ = entries.flatten()
    return concatenated(sign, " has rank ", rank.cast(TEXT), " (", probabilities(probability), ")")


def _set(gaps: pa.StructArray) -> pa.Array:
    signs = joined(gaps.field("set"), " ")
    return pc.if_else(pc.equal(signs, ""), pa.scalar("(empty)", TEXT), signs)


def _parallel(entries: pa.StructArray) -> pa.Array:
    text, ids, edits = entries.flatten()
    return concatenated(text, " (edits: ", edits.cast(TEXT), "; ", cited(ids, pc.list_value_length(ids)), ")")


def _without_nulls(column: pa.Array) -> pa.Array:
    """Drop the nulls from each list of a column."""
    values = column.flatten()
    rows = np.repeat(np.arange(len(column)), counts_of(column))
    is_valid = values.is_valid().to_numpy(zero_copy_only=False)
    return lists(values.drop_null(), np.bincount(rows[is_valid], minlength=len(column)))
