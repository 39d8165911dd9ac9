"""The commands `corpus` and `data`."""

import sys
from pathlib import Path
from typing import IO, Annotated, Any

import numpy as np
import pyarrow as pa
import typer
from typer import Argument, Option

from indus_prob.analysis.frequencies import edge_counts, ranked
from indus_prob.cli import flags
from indus_prob.cli.printing import check_not_input, choose_format, destination, tell
from indus_prob.columns.building import strings
from indus_prob.columns.corpus import text_columns
from indus_prob.columns.writing import write_batches
from indus_prob.corpus import cleaning, conversion
from indus_prob.corpus.corpus import Corpus
from indus_prob.corpus.loading import read_corpus
from indus_prob.corpus.notations.native import EMPTY_TEXT
from indus_prob.corpus.registry import DATASETS, Dataset, data_folder
from indus_prob.errors import InputError, check_choice
from indus_prob.notes import Caution, printable

data = typer.Typer(no_args_is_help=True, rich_markup_mode=None, help="List, fetch or add the public datasets.")
DatasetName = Annotated[str, Argument(help=", ".join(DATASETS))]


@flags.reads_texts
def corpus(
    name: flags.CorpusName,
    clean: flags.Clean = False,
    step: flags.Step = None,
    where: flags.Where = None,
    convert: Annotated[str | None, Option(help="Rewrite in another list: mahadevan, wells or parpola.")] = None,
    form: flags.TextFormat = None,
    output: flags.Output = None,
    metadata: Annotated[bool, Option("--metadata", help="With the texts, write the site and other columns.")] = False,
    **reading: Any,
) -> None:
    """Show what was read, or with --format or --output the texts themselves."""
    check_not_input(output, name)
    listing = bool(form or output)
    form = choose_format(form, output, "text", ["text"])
    if metadata and form == "text":
        raise InputError("--metadata needs columns. Add --format csv, or name a .csv or .jsonl file with --output.")
    texts, removals = flags.cleaned(read_corpus(name, **reading), where, step, clean)
    mismatches: list[dict[str, Any]] = []
    if convert:
        texts, unmapped = conversion.convert(texts, convert)
        mismatches = [
            {"sign": sign, "tokens": tokens, "becomes": "|".join(targets) or "?"} for sign, targets, tokens in unmapped
        ]
    tell(*texts.notes)
    if listing and not metadata:
        _warn_of_lost_columns(texts)
    with destination(output) as out:
        if listing:
            metadata_names = [key for key in texts.metadata if metadata and key not in ("id", "text")]
            write_batches([_rows(texts, metadata_names)], form, out)
        else:
            _describe(texts, out)
        aside = sys.stderr if listing else out
        for rows in ([removal._asdict() for removal in removals], mismatches):
            if rows:
                print(file=aside)
                write_batches([pa.RecordBatch.from_pylist(rows)], "table", aside)


def _warn_of_lost_columns(texts: Corpus) -> None:
    if needed := [column for column in cleaning.MARKS if cleaning.flagged(texts, column).any()]:
        tell(Caution(f"the texts alone lose what cleaning needs: {', '.join(needed)}. Write CSV with --metadata."))


def _rows(texts: Corpus, metadata_names: list[str]) -> pa.RecordBatch:
    columns = text_columns(texts)
    if not texts.lengths.all():  # an empty line or cell would not be read back
        columns["text"] = strings([text or EMPTY_TEXT for text in columns["text"].to_pylist()])
    return pa.record_batch(columns | {key: strings(texts.metadata[key]) for key in metadata_names})


def _describe(texts: Corpus, out: IO[str]) -> None:
    def commonest(counts: np.ndarray) -> str:
        return ", ".join(f"{texts.signs.signs[sign]} ({counts[sign]:,})" for sign in ranked(counts)[:5])

    counts = texts.sign_counts()
    beginners, enders = edge_counts(texts)
    facts = {
        "Corpus": texts.title,
        "Sign list": texts.signs.name,
        "Texts": f"{len(texts):,}, of {texts.lengths.min()} to {texts.lengths.max():,} tokens",
        "Tokens": f"{len(texts.codes):,}, of which {counts.sum():,} are legible signs ({np.count_nonzero(counts):,} "
        "distinct)",
        **{
            f"{name.replace('_', '-').capitalize()} texts": f"{step(texts).sum():,}"
            for name, step in cleaning.STEPS.items()
        },
        "Commonest signs": commonest(counts),
        "Usual beginners": commonest(beginners),
        "Usual enders": commonest(enders),
        "Metadata": ", ".join(texts.metadata) or "none",
        "Fingerprint": texts.fingerprint(),
    }
    out.writelines(printable(f"{name:<18}{value}") + "\n" for name, value in facts.items())
    print("\nThe first texts, in reading order:", file=out)
    write_batches([_rows(texts[:5], [])], "table", out)


def _dataset(name: str) -> Dataset:
    check_choice("dataset", name, DATASETS)
    return DATASETS[name]


@data.command("list")
def list_datasets(form: flags.Format = None) -> None:
    """List each dataset with its source, credit and terms, and say whether you have it."""
    keys = ("name", "description", "url", "credit", "terms")
    rows = [
        {key: getattr(dataset, key) for key in keys} | {"present": dataset.path.exists()}
        for dataset in DATASETS.values()
    ]
    tell(f"Data folder: {data_folder()} (INDUS_PROB_DATA names another).")
    form = choose_format(form, None)
    with destination(None) as out:
        if form != "table":
            write_batches([pa.RecordBatch.from_pylist(rows)], form, out)
            return
        for row in rows:
            print(f"{row['name']} ({'present' if row['present'] else 'not fetched'}): {row['description']}", file=out)
            print(f"  Credit: {row['credit']}. Terms: {row['terms']}.\n  {row['url']}", file=out)


@data.command()
def fetch(name: DatasetName, url: Annotated[str | None, Option(help="A mirror of the pinned source.")] = None) -> None:
    """Download a dataset, check it, and put it in the data folder."""
    from indus_prob.corpus import fetching

    dataset = _dataset(name)
    tell(f"Credit: {dataset.credit}. Terms: {dataset.terms}.", f"Fetching {url or dataset.url}")
    tell(f"Checked, and saved as {fetching.fetch(dataset, url)}.")


@data.command()
def add(name: DatasetName, path: Annotated[Path, Argument(help="Your copy.")]) -> None:
    """Check a copy that you already have, and put it in the data folder."""
    from indus_prob.corpus import fetching

    dataset = _dataset(name)
    tell(f"Credit: {dataset.credit}. Terms: {dataset.terms}.", f"Checked, and saved as {fetching.add(dataset, path)}.")
