"""Restored texts in each output format."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import IO

from indus_prob.restoration.request import Request
from indus_prob.rows import REMARKS, Row, cited, printable, remarks, write_csv, write_rows

_COLUMNS = ("id", "text", "log_prob", "rank", "reading", "probability", "gaps")


def write_results(rows: Iterable[Row], request: Request, form: str, out: IO[str]) -> None:
    """Each row is written as it comes."""
    if request.top is None or form == "jsonl":
        write_rows(rows, ("id", "text", "log_prob", *REMARKS), form, out)
    elif form == "csv":
        write_csv(_by_reading(rows), _csv_columns(request), out)
    else:
        for number, row in enumerate(rows):
            if number:
                out.write("\n")
            out.writelines(printable(line) + "\n" for line in _paragraph(row))


def _csv_columns(request: Request) -> list[str]:
    columns = list(_COLUMNS)
    if request.coverage:
        columns.append("set")
    if request.interval:
        columns += ["low", "high"]
    if request.evidence:
        columns += ["pairs", "parallels"]
    if request.samples:
        columns.append("samples")
    return [*columns, *REMARKS]


def _share(probability: float) -> str:
    return f"{probability:.3f}" if probability >= 0.001 else f"{probability:.1e}"


def _shares(items: Sequence[Row], key: str) -> str:
    return ", ".join(f"{item[key]} ({_share(item['probability'])})" for item in items)


def _gap_lines(row: Row) -> Iterator[str]:
    for gap in row.get("gaps", ()):
        if gap["candidates"]:
            which = ", first sign" if "slots" in gap else ""
            yield f"position {gap['position']}{which}: {_shares(gap['candidates'], 'sign')}"
        if "lengths" in gap:
            yield f"position {gap['position']}, length: {_shares(gap['lengths'], 'length')}"


_DETAILS: dict[str, Callable[[Row], Iterable[str]]] = {
    "set": lambda row: (" ".join(gap["set"]) or "(empty)" for gap in row.get("gaps", ()) if "set" in gap),
    "parallels": lambda row: (
        f"{p['text']} (edits: {p['distance']}; {cited(p['ids'])})" for p in row.get("parallels", ())
    ),
    "samples": lambda row: map(" ".join, row.get("samples", ())),
}


def _pairs(reading: Row) -> str:
    return ", ".join(f"{pair['first']} {pair['second']}: {pair['attested']}" for pair in reading.get("pairs", ()))


def _by_reading(rows: Iterable[Row]) -> Iterator[Row]:
    """For a spreadsheet: one row for each reading, with what concerns the whole text on its first."""
    for row in rows:
        about = {key: row[key] for key in ("id", "text", "log_prob", *REMARKS) if key in row}
        once = {name: "; ".join(lines(row)) for name, lines in {"gaps": _gap_lines, **_DETAILS}.items()}
        if not row.get("readings"):
            yield about | once
        for rank, reading in enumerate(row.get("readings", ()), 1):
            own = {"rank": rank, "reading": " ".join(reading["signs"]), "probability": reading["probability"]}
            bounds = dict(zip(("low", "high"), reading.get("interval", ()), strict=False))
            yield about | own | bounds | {"pairs": _pairs(reading)} | (once if rank == 1 else {})


def _paragraph(row: Row) -> Iterator[str]:
    score = f"   (log_prob {row['log_prob']:.3f})" if "log_prob" in row else ""
    yield f"{row['id']}: {row['text']}{score}"
    for reading in row.get("readings", ()):
        bounds = f" ({' to '.join(map(_share, reading['interval']))})" if "interval" in reading else ""
        attested = f"   attested: {_pairs(reading)}" if reading.get("pairs") else ""
        yield f"  {_share(reading['probability'])}{bounds}  {' '.join(reading['signs'])}{attested}"
    yield from (f"  {line}" for line in (*_gap_lines(row), remarks(row)) if line)
    for name, details in _DETAILS.items():
        yield from (f"  {name.removesuffix('s')}: {line}" for line in details(row))
