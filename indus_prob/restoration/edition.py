"""Results beside the user's own rows, as a workbook: in their own workbook, if the texts came from one."""

from collections.abc import Iterator, Mapping, Sequence
from typing import IO, Any

from indus_prob.columns.workbook import Sheet, Stored, Workbook
from indus_prob.corpus.loading import Batch
from indus_prob.corpus.readers.cells import NumberCell, SheetRow, Worksheet
from indus_prob.notes import Caution, cautions, percent, plain_notes
from indus_prob.restoration import accounts
from indus_prob.restoration.accounts import Account, Edition, ShownReading

Cells = dict[str, Any]
"""A row of a sheet, by heading. None is an empty cell."""

_PERCENT = '[<0.001]"< 0.1%";[>0.999]"> 99.9%";0.0%'
_ALWAYS_SHOWN = ("reading", accounts.PROBABILITY)
_ABOUT_WIDTH = 110


def write_edition(edition: Edition, batches: Sequence[Batch], notes: Sequence[str], out: IO[bytes]) -> list[str]:
    """Write the workbook, and return notes on where the results are in it and what could not be kept.

    `edition` has an account for each row of the `batches`.
    """
    user_rows = list(_user_rows(batches))
    worksheet = _worksheet_of(user_rows)
    book = Workbook(worksheet.workbook if worksheet else None)
    summaries = _sheet([_summary(account, edition) for account in edition.accounts])
    texts_title = _add_summaries(book, worksheet, user_rows, summaries)
    readings = [row for account in edition.accounts for row in _reading_rows(account, edition)]
    readings_title = book.add_sheet("Readings", _sheet(readings), results_from=0)

    layout = f"{texts_title!r} has the likeliest restoration of each text, and {readings_title!r} lists the others."
    about = [
        *(("warning", caution.text) for caution in cautions([*notes, *book.notes])),
        ("the sheets", layout),
        *((heading, meaning.replace("`", "")) for heading, meaning in edition.legend.items()),
        *(("how this was made", note) for note in dict.fromkeys(plain_notes(notes))),
    ]
    book.add_sheet("About", Sheet(["heading", "what it means"], about, _ABOUT_WIDTH), results_from=0)
    book.save(out)
    return book.notes


def _user_rows(batches: Sequence[Batch]) -> Iterator[Mapping[str, str]]:
    """Give each row as the user gave it. A format with no columns has the id, the text and its metadata."""
    for batch in batches:
        for row, (label, text) in enumerate(zip(batch.corpus.ids, batch.written, strict=True)):
            metadata = {name: column[row] for name, column in batch.corpus.metadata.items()}
            yield batch.cells.get(row) or {"id": label, "text": text, **metadata}


def _worksheet_of(user_rows: Sequence[Mapping[str, str]]) -> Worksheet | None:
    """Return the sheet that all the rows are from, if there is one."""
    worksheets = {row.worksheet if isinstance(row, SheetRow) else None for row in user_rows}
    return worksheets.pop() if len(worksheets) == 1 else None


def _add_summaries(
    book: Workbook, worksheet: Worksheet | None, user_rows: Sequence[Mapping[str, str]], summaries: Sheet
) -> str:
    """Put the summaries beside the user's rows: on their own sheet, or else on a copy. Return that sheet's title."""
    user_headings = list(dict.fromkeys(heading for cells in user_rows for heading in cells))
    taken = {heading.casefold() for heading in user_headings}
    headings = [f"{name} (model)" if name in taken else name for name in summaries.headings]
    places = [row.place for row in user_rows if isinstance(row, SheetRow)]
    if worksheet and worksheet.heading_row and len(set(places)) == len(places):
        beside = Sheet(user_headings, [[cells.get(heading) for heading in user_headings] for cells in user_rows])
        added = summaries._replace(headings=headings)
        book.add_columns(worksheet.title, added, beside, [worksheet.heading_row, *places])
        return worksheet.title
    rows = (
        [*(_as_stored(cells.get(heading)) for heading in user_headings), *summary]
        for cells, summary in zip(user_rows, summaries.rows, strict=True)
    )
    copy = Sheet([*user_headings, *headings], rows)
    title = book.add_sheet("Texts", copy, results_from=0 if worksheet else len(user_headings))
    if worksheet:
        lack = "a row for each text" if worksheet.heading_row else "a row of headings"
        book.notes.append(Caution(f"{worksheet.title!r} lacks {lack}, so the results are on the new sheet {title!r}."))
    return title


def _as_stored(cell: str | None) -> Any:
    if not isinstance(cell, NumberCell) or not cell.replace(",", "").replace(".", "").lstrip("-").isdecimal():
        return cell or None
    whole, point, decimals = cell.lstrip("-").partition(".")
    digits = "#,##0" if "," in whole else "0" * (len(whole) if whole[0] == "0" else 1)
    return Stored(float(cell.replace(",", "")), digits + point + "0" * len(decimals))


def _sheet(rows: Sequence[Cells]) -> Sheet:
    """Lay out rows that have the same headings, without the columns that are empty."""
    headings = [name for name in rows[0] if name in _ALWAYS_SHOWN or any(row[name] for row in rows)]
    return Sheet(headings, [[row[name] or None for name in headings] for row in rows])


def _summary(account: Account, edition: Edition) -> Cells:
    """Give the columns that stand beside the user's. What a reader must know first comes first."""
    first = account.readings[0] if account.readings else None
    runners_up = (f"{reading.written} ({percent(reading.probability)})" for reading in account.readings[1:2])
    return {
        "state": account.state,
        accounts.LOSS: account.losses,
        accounts.BY_CONTEXT: "\n".join(account.by_context),
        **_reading_cells(first, account, edition, account.hit_rate),
        "next reading": "".join(runners_up),
        "remarks": account.error or "; ".join(account.remarks),
    }


def _reading_rows(account: Account, edition: Edition) -> Iterator[Cells]:
    """Give a row for each reading, or one for a text that has none."""
    for rank, reading in enumerate(account.readings or [None], 1):
        yield {
            "id": account.id,
            "text": account.source,
            "state": account.state,
            accounts.BY_CONTEXT: rank == 1 and "\n".join(account.by_context),
            "rank": reading and rank,
            **_reading_cells(reading, account, edition),
            "more": rank == 1 and "\n".join(account.details),
        }


def _reading_cells(
    reading: ShownReading | None, account: Account, edition: Edition, hit_rate: float | None = None
) -> Cells:
    """A probability that rests on a doubtful sign's prior has a column to itself, so that none mistakes it."""
    probability = reading and _as_percent(reading.probability)
    return {
        "reading": reading and reading.written,
        accounts.PROBABILITY: None if account.has_doubt else probability,
        edition.with_doubt: probability if account.has_doubt else None,
        accounts.IF_LOST: reading and _as_percent(reading.if_lost),
        "interval": reading and reading.interval,
        accounts.IN_TESTS: _as_percent(hit_rate),
        accounts.KNOWN_FROM: reading and reading.known_from,
    }


def _as_percent(share: float | None) -> Stored | None:
    return None if share is None else Stored(share, _PERCENT)
