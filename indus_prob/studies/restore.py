"""One shard of a batch restoration."""

from collections.abc import Iterator

import pyarrow as pa

from indus_prob.columns.writing import write_batches
from indus_prob.corpus.loading import stream_corpus
from indus_prob.corpus.options import ReadOptions
from indus_prob.errors import check_whole
from indus_prob.files import atomic_write
from indus_prob.report.document import Report
from indus_prob.restoration.direction import doubt_direction
from indus_prob.restoration.opening import open_request
from indus_prob.restoration.request import Request
from indus_prob.restoration.shards import RESTORED, share_of
from indus_prob.restoration.tally import Tally
from indus_prob.studies.context import Run

_SEEDS_PER_SHARD = 2**40


def run(job: Run) -> Report:
    """Of every `shards` rows, restore one."""
    settings = dict(job.config["restore"])
    shards, shard, name = settings.pop("shards"), settings.pop("shard"), settings["input"]
    check_whole("restore.shards", shards, 1)
    check_whole("restore.shard", shard, 0, shards - 1)
    request = Request(**settings, reading=ReadOptions(**job.read_options), device=job.config["device"], seed=job.seed)
    restorer, tally = open_request(request), Tally()
    report = Report(f"Shard {shard + 1} of {shards} of {name}", notes=list(restorer.model.notes), written=[RESTORED])

    def rows() -> Iterator[pa.RecordBatch]:
        done = 0
        for batch in stream_corpus(name, request.reading, restorer.model.signs):
            report.notes += batch.corpus.notes
            if not done:
                report.notes += doubt_direction(restorer.model, batch, request.reading)
            yield from restorer.rows(share_of(batch, done, shard, shards), done + shard * _SEEDS_PER_SHARD)
            done += len(batch.corpus)

    with atomic_write(job.folder / RESTORED) as handle:
        write_batches(tally.watch(rows()), "jsonl", handle)
    report.metrics = {"rows": tally.rows, "errors": tally.errors}
    report.findings.append(f"{tally.rows:,} rows are in {RESTORED}, {tally.errors:,} of them with errors.")
    return report
