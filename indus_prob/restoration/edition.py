"""Results beside the user's own rows, as a workbook."""

from collections.abc import Iterator, Mapping, Sequence
from typing import IO, Any

import pyarrow as pa

from indus_prob.columns.terminal import remarks
from indus_prob.columns.workbook import Sheet, Stored, write_workbook
from indus_prob.columns.writing import sheet_of
from indus_prob.corpus.loading import Batch
from indus_prob.corpus.readers.cells import NumberCell
from indus_prob.notes import cited
from indus_prob.restoration.flat import by_reading

_ABOUT = (
    "Texts has your own columns, and then the first reading in your notation, with restored signs in brackets.",
    "Readings has every reading. Its column `reading` is in reading order, and positions count from 0.",
    "Where an edge may be unbroken, the readings assume a loss there, and the chance of that stands beside them.",
    "Readings are suggestions from the order of signs alone. Check them against the object.",
)


def _user_rows(batches: Sequence[Batch]) -> Iterator[Mapping[str, str]]:
    """Give each row as the user gave it. A format with no columns has the id, the text and its metadata."""
    for batch in batches:
        for row, (label, text) in enumerate(zip(batch.corpus.ids, batch.written, strict=True)):
            metadata = {name: column[row] for name, column in batch.corpus.metadata.items()}
            yield batch.cells.get(row) or {"id": label, "text": text, **metadata}


def write_edition(
    results: Sequence[pa.RecordBatch], batches: Sequence[Batch], notes: Sequence[str], out: IO[bytes]
) -> None:
    """Write the workbook. `results` have a row for each row of the `batches`, and the field `written`."""
    user_rows = list(_user_rows(batches))
    summaries = [
        _summary(row, said)
        for rows in results
        for row, said in zip(rows.to_pylist(), remarks(rows).to_pylist(), strict=True)
    ]
    headings = list(dict.fromkeys(heading for cells in user_rows for heading in cells))
    added = [
        name
        for name in summaries[0]
        if name in ("reading", "probability") or any(row[name] is not None for row in summaries)
    ]
    taken = {heading.casefold() for heading in headings}
    rows = (
        [*(_as_stored(cells.get(heading)) for heading in headings), *(row[name] for name in added)]
        for cells, row in zip(user_rows, summaries, strict=True)
    )
    sheets = {
        "Texts": Sheet([*headings, *(f"{name} (model)" if name in taken else name for name in added)], rows),
        "Readings": sheet_of(map(by_reading, results)),
        "About": Sheet(["About these results"], [[note] for note in dict.fromkeys([*_ABOUT, *notes])]),
    }
    write_workbook(sheets, out)


def _as_stored(cell: str | None) -> Any:
    if not isinstance(cell, NumberCell) or not cell.replace(",", "").replace(".", "").lstrip("-").isdecimal():
        return cell or None
    whole, point, decimals = cell.lstrip("-").partition(".")
    digits = "#,##0" if "," in whole else "0" * (len(whole) if whole[0] == "0" else 1)
    return Stored(float(cell.replace(",", "")), digits + point + "0" * len(decimals))


def _summary(row: Mapping[str, Any], said: str) -> dict[str, Any]:
    gaps, readings = row["gaps"] or [], row["readings"] or []
    first: Mapping[str, Any] = readings[0] if readings and gaps else {}

    def ranks(kind: str) -> str | None:
        named = [gap[kind] for gap in gaps if gap[kind]]
        return "; ".join(f"{sign['sign']}: rank {sign['rank']}, {sign['probability']:.3g}" for sign in named) or None

    others = [f"{reading['written']} ({reading['probability']:.3g})" for reading in readings[1:]]
    return {
        "reading": first.get("written"),
        "probability": first.get("probability"),
        "chance of a loss": "; ".join(f"{gap['lost']:.3g}" for gap in gaps if gap["lost"] is not None) or None,
        "editor's sign": ranks("editor"),
        "doubtful sign, by context alone": ranks("context"),
        "known from": cited(first["objects"], first["copies"]) if first.get("objects") else None,
        "hit rate of all such damage": row.get("hit_rate"),
        "other readings": "; ".join(others) or None,
        "remarks": said or None,
    }
