"""Writing the results of `restore` and `score`, and saying what the user should know of them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, TYPE_CHECKING

import pyarrow as pa

from indus_prob.cli.printing import destination, tell
from indus_prob.columns.writing import bytes_of
from indus_prob.corpus.glyphs import find_glyphs
from indus_prob.corpus.loading import Batch, batch_of, stream_corpus
from indus_prob.corpus.signs import UNKNOWN
from indus_prob.errors import InputError
from indus_prob.limits import MAX_EDITION_READINGS
from indus_prob.notes import Caution, cautions, plain_notes
from indus_prob.restoration.output import write_results
from indus_prob.restoration.request import Request
from indus_prob.restoration.tally import Tally
from indus_prob.threads import read_ahead
from indus_prob.version import VERSION

if TYPE_CHECKING:
    from indus_prob.models.base import Model
    from indus_prob.models.groups import Grouping

EDITIONS = ("xlsx", "html")
"""Formats for a person, which hold the user's own rows and the notes, and so are made whole in memory."""
_BUNDLED = "Model: the bundled Witten-Bell bigram of EBUDS, in Mahadevan numbers."
_TURNED = (
    "The readings are in your direction. Places, starts and ends, pairs and parallels are in reading order, which is "
    "the reverse."
)
_SETS = (
    "A set is for one lost sign, the one beside the legible text. For a doubtful sign, it ignores how you read that. "
    "Its rate holds on average, for such gaps in texts like the calibration texts."
)


def _grouping_of(model: "Model") -> "Grouping | None":
    from indus_prob.models.protocols import grouping_of  # which needs torch, as `--help` must not

    return grouping_of(model)


def _keep_old_results(tally: Tally, output: Path | None) -> None:
    """Refuse to replace a file with nothing but errors."""
    if output is not None and output.expanduser().is_file() and tally.errors == tally.rows:
        raise InputError(f"{tally.first_error} No row could be done, so {output} is left as it was.")


@dataclass
class Delivery:
    """One command's results on their way out."""

    request: Request
    model: "Model"
    form: str
    notes: list[str] = field(default_factory=list)
    batches: list[Batch] = field(default_factory=list)
    """What has been read, if the format needs it."""

    @property
    def is_edition(self) -> bool:
        """Whether the format is one of `EDITIONS`, for restored texts."""
        return self.form in EDITIONS and self.request.top is not None

    def tell(self, *notes: str) -> None:
        """Print notes, and keep them for a workbook or a page."""
        tell(*notes)
        self.notes += notes

    def introduce(self) -> None:
        """Say what there is to know of the model."""
        if self.model.provenance.get("bundled"):
            tell(f"{_BUNDLED} --model names another.")
        self.tell(*(self.model.notes if self.request.coverage else cautions(self.model.notes)))
        if self.request.top and UNKNOWN in self.model.signs.ids:
            tell(f"In a reading, {UNKNOWN} stands for all the signs that the model has not seen, taken together.")

    def read(self, texts: Sequence[str] | None = None) -> Iterator[Batch]:
        """Read the texts that were typed in, or else the request's input."""
        request = self.request
        count = 0
        for batch in [batch_of(texts, request.reading, self.model.signs)] if texts else self._stream():
            if self.is_edition:
                self.batches.append(batch)
                count += len(batch.corpus)
                if count * (request.top or 1) > MAX_EDITION_READINGS:
                    raise InputError(
                        f"A workbook or a page holds at most {MAX_EDITION_READINGS:,} readings. Lower --top, or name "
                        "a .csv or .parquet file."
                    )
            yield batch

    def _stream(self) -> Iterator[Batch]:
        """Read a file a batch ahead. A pipe is not, since nothing could stop a thread that waits on it."""
        name = str(self.request.input)
        batches = stream_corpus(name, self.request.reading, self.model.signs, self.is_edition)
        return read_ahead(batches) if name != "-" and Path(name).is_file() else batches

    def write(self, rows: Iterator[pa.RecordBatch], output: Path | None) -> None:
        """Write the rows. Then fail if any had an error, unless those are to be passed over."""
        grouping = _grouping_of(self.model)
        tally = Tally(watched_note=grouping.no_group_note if grouping else "")
        rows = tally.watch(rows)
        with destination(output) as out:
            if not self.is_edition:
                write_results(rows, self.request, self.form, out)
                _keep_old_results(tally, output)
                self._conclude(tally)
            else:
                results = list(rows)
                _keep_old_results(tally, output)
                self._conclude(tally)
                self._write_edition(results, out)
        if self.is_edition and output is not None and str(output) != "-":
            tell(f"Saved the {'readings' if tally.errors < tally.rows else 'errors'} as {output}.")
        if not self.request.reading.skip_bad_rows:
            tally.check()

    def _conclude(self, tally: Tally) -> None:
        if self.request.coverage is not None:
            self.tell(_SETS)
        if tally.noted and (grouping := _grouping_of(self.model)):
            names = ", ".join(grouping.names)
            remedy = f"Give one of {names}, in a column headed {grouping.column} or with --group."
            self.tell(Caution(f"in {tally.noted:,} of the rows, {grouping.no_group_note}. {remedy}"))
        if tally.unseen_signs:
            treatment = self.model.unseen_treatment
            self.tell(f"Signs that the model did not see in training, {treatment}: {tally.unseen_signs:,}.")
        if tally.errors and self.request.reading.skip_bad_rows:
            self.tell(
                Caution(f"{tally.errors:,} rows could not be read, and are marked. The first: {tally.first_error}")
            )

    def _describe_model(self) -> str:
        record = self.model.provenance
        if record.get("bundled"):
            return _BUNDLED
        trained = f", trained on {record['texts']:,} texts of {record['corpus']}" if "texts" in record else ""
        return f"Model: {Path(str(self.request.model)).name}, of the family {self.model.family}{trained}."

    def _write_edition(self, results: list[pa.RecordBatch], out: IO[str]) -> None:
        from indus_prob.report.readings import render_readings
        from indus_prob.restoration.accounts import INTACT, Edition
        from indus_prob.restoration.edition import write_edition

        rows = [row for part in results for row in part.to_pylist()]
        sources = [text for batch in self.batches for text in batch.written]
        edition = Edition.of(rows, sources, self.request, self.model)
        about = self._describe_model()
        if any(batch.style.backwards for batch in self.batches):
            about += f" {_TURNED}"
        if settings := self.request.settings():
            self.notes.append(f"Settings: {settings}")
        self.notes.append(f"Made by indus-prob, version {VERSION}.")
        if self.form == "xlsx":
            tell(*write_edition(edition, self.batches, [about, *self.notes], bytes_of(out, self.form)))
            return
        sites = [
            site for batch in self.batches for site in batch.corpus.metadata.get("site", [""] * len(batch.written))
        ]
        title = f"Readings of {Path(self.request.input or 'texts').name}"
        intact = sum(account.state == INTACT for account in edition.accounts)
        opening = [f"Texts: {len(rows):,}, of which {intact:,} intact.", about, *cautions(self.notes)]
        signs = self.model.signs
        out.write(
            render_readings(title, opening, edition, sites, signs, find_glyphs(signs.name), plain_notes(self.notes))
        )
