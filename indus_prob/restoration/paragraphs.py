"""Restored texts for a terminal: a paragraph for each."""

from collections.abc import Iterable, Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from indus_prob.columns.building import TEXT, column_of, concatenated, each, joined, lists, optional
from indus_prob.columns.terminal import cell_text, printable, remarks
from indus_prob.restoration import phrases
from indus_prob.restoration.request import Request


def paragraphs(batches: Iterable[pa.RecordBatch], request: Request) -> Iterator[pa.Array]:
    """Give each text's paragraph, with an empty line before all but the first."""
    for number, rows in enumerate(batches):
        follows_another = np.arange(len(rows)) + number > 0
        score = optional("   (log_prob ", cell_text(rows["log_prob"]), ")")
        hit_rates, said = phrases.hit_rates(rows), remarks(rows)
        has_remarks = pc.not_equal(said, "").to_numpy(zero_copy_only=False)
        yield concatenated(
            pc.if_else(follows_another, pa.scalar("\n", TEXT), pa.scalar("", TEXT)),
            printable(concatenated(rows["id"], ": ", rows["text"], score)),
            "\n",
            _indented(phrases.lead_lines(rows, request)),
            _indented(each(rows["readings"], _reading_line)),
            _indented(phrases.gap_lines(rows)),
            "" if hit_rates is None else optional("  ", hit_rates, "\n"),
            _indented(lists(said.filter(has_remarks), has_remarks)),
            *(_indented(lines, f"{name.removesuffix('s')}: ") for name, lines in phrases.asked_for(rows).items()),
        )


def _reading_line(readings: pa.StructArray) -> pa.Array:
    pieces = [phrases.probabilities(readings.field("probability"))]
    if (intervals := column_of(readings, "interval")) is not None:
        pieces += [" (", joined(each(intervals, phrases.probabilities), " to "), ")"]
    if (overall := column_of(readings, "overall")) is not None:
        pieces.append(optional(" if lost, ", phrases.probabilities(overall), " overall"))
    written = column_of(readings, "written")
    pieces += ["  ", joined(readings.field("signs"), " ") if written is None else written]
    if (pairs := column_of(readings, "pairs")) is not None:
        pieces.append(optional("   attested: ", phrases.pairs(pairs)))
    if (objects := column_of(readings, "objects")) is not None:
        pieces.append(optional("   on ", phrases.cited(objects, readings.field("copies"))))
    return concatenated(*pieces)


def _indented(lines: pa.Array, label: str = "") -> pa.Array:
    """Join each text's list of lines."""
    return joined(each(lines, lambda line: concatenated("  ", label, printable(line), "\n")), "")
