"""Restored texts for a spreadsheet: a flat row for each reading."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from indus_prob.arrays import spans
from indus_prob.columns.building import column_of, concatenated, counts_of, joined, picked
from indus_prob.columns.terminal import REMARKS
from indus_prob.restoration import phrases
from indus_prob.restoration.request import Request

_ORDER = (
    *("id", "text", "log_prob", "rank", "reading", "probability", "gaps"),
    *("set", "low", "high", "pairs", "parallels", "samples"),
    *REMARKS,
    *("written", "objects", "overall", "complete"),
)


def by_reading(rows: pa.RecordBatch, request: Request) -> pa.RecordBatch:
    """Give each reading a row, and one to a text that has none. What concerns a whole text is on its first row."""
    reading_counts = counts_of(rows["readings"])
    row_counts = reading_counts.clip(1)
    texts = np.repeat(np.arange(len(rows)), row_counts)
    ranks = spans(np.ones_like(row_counts), row_counts)
    has_no_reading = reading_counts[texts] == 0

    columns = {name: rows[name].take(texts) for name in ("id", "text", "log_prob", *REMARKS)}
    columns["rank"] = pa.array(ranks, mask=has_no_reading)
    for name, lines in {"gaps": phrases.gap_lines(rows), **phrases.asked_for(rows)}.items():
        columns[name] = picked(joined(lines, "; "), texts, absent=ranks > 1)
    leads = picked(joined(phrases.lead_lines(rows, request), "; "), texts, absent=ranks > 1)
    columns["gaps"] = pc.if_else(pc.equal(leads, ""), columns["gaps"], concatenated(leads, "; ", columns["gaps"]))
    if "complete" in rows.schema.names:
        columns["complete"] = rows["complete"].take(texts)
    reading_of_row = (~has_no_reading).cumsum() - 1
    for name, cells in _reading_cells(rows["readings"].flatten()).items():
        columns[name] = picked(cells, reading_of_row, absent=has_no_reading)
    hit_rates = phrases.hit_rates(rows)
    if hit_rates is not None:
        notes, hit_rates = columns["note"], picked(hit_rates, texts, absent=ranks > 1)
        columns["note"] = pc.coalesce(concatenated(notes, "; ", hit_rates), notes, hit_rates)
    return pa.record_batch({name: columns[name] for name in _ORDER if name in columns})


def _reading_cells(readings: pa.StructArray) -> dict[str, pa.Array]:
    cells = {"reading": joined(readings.field("signs"), " "), "probability": readings.field("probability")}
    cells |= {name: readings.field(name) for name in ("written", "overall") if name in readings.type.names}
    if (intervals := column_of(readings, "interval")) is not None:
        cells |= {"low": pc.list_element(intervals, 0), "high": pc.list_element(intervals, 1)}
    if (pairs := column_of(readings, "pairs")) is not None:
        cells["pairs"] = phrases.pairs(pairs)
    if (objects := column_of(readings, "objects")) is not None:
        cells["objects"] = phrases.cited(objects, readings.field("copies"))
    return cells
