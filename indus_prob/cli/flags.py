"""The flags that several commands share."""

from collections.abc import Callable
from dataclasses import fields
from inspect import Parameter, Signature, signature
from pathlib import Path
from typing import Annotated

import typer
from typer import Option

from indus_prob.corpus.cleaning import Cleaned, clean, cleaning_steps
from indus_prob.corpus.corpus import Corpus
from indus_prob.corpus.options import ReadOptions

CorpusName = Annotated[
    str,
    typer.Argument(metavar="CORPUS", help="A registered name, a file, a folder, a quoted pattern, or -."),
]
ModelPath = Annotated[
    str | None, Option(help="A .safetensors, .arpa, .arpa.gz or .pcfg file. Default: the bundled bigram.")
]
Device = Annotated[str, Option(help="auto, cpu, cuda, cuda:N or mps.")]
Memory = Annotated[int | None, Option(help="The MiB that one chunk of work may take on the device.")]
Plugin = Annotated[
    list[Path] | None, Option(metavar="FILE", help="A Python file that defines a family or a smoothing method.")
]
Seed = Annotated[int, Option(help="The seed of every random draw.")]
Output = Annotated[Path | None, Option("--output", "-o", help="Write to this file, whose ending picks the format.")]
Format = Annotated[
    str | None, Option("--format", help="table, jsonl, csv, tsv, parquet or xlsx; for restore also html.")
]
TextFormat = Annotated[str | None, Option("--format", help="text, table, jsonl, csv, tsv, parquet or xlsx.")]

_READING_HELP = {
    "signs": "The sign list: mahadevan, wells, parpola or open. Default: inferred.",
    "separator": "What divides signs: auto, space, comma (spaces too), hyphen (all three), or characters.",
    "direction": "reading, or reversed if the last sign is written first.",
    "column": "The name or number of the texts' column, or 2-9 for one sign in each cell.",
    "id_column": "The name or number of the ids' column, or none.",
    "sheet": "The sheet of a workbook.",
    "encoding": "The file's text encoding, such as utf-8 or cp1252. Default: inferred.",
    "skip_rows": "How many rows to pass over at the top.",
    "max_gap": "The most signs in a lost passage or at a broken edge.",
    "notation": "native, leiden, edcs, edh, phi, atf, icit, or none if every token is a sign. Default: recognised.",
    "skip_bad_rows": "Go on if some rows cannot be read, and say which.",
    "marks": "An edition's own mark and its meaning, as in 'lacuna=...'. With nothing after =, it is dropped.",
    "lines": "Make each line of an object a text of its own.",
}

Clean = Annotated[bool, Option("--clean", help="Remove damaged, doubtful, multi-line and repeated texts.")]
Step = Annotated[
    list[str] | None, Option(metavar="STEP", help="One step of cleaning: damaged, doubtful, multi_line or repeated.")
]
Where = Annotated[
    list[str] | None, Option(metavar="FILTER", help="Keep texts by metadata: site=Harappa, or 'site!=Lothal|Harappa'.")
]


def reads_texts(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command a flag for each field of `ReadOptions`, which it takes as `**reading`."""
    declared = signature(command).parameters.values()
    parameters = [parameter for parameter in declared if parameter.kind != Parameter.VAR_KEYWORD]
    for field in fields(ReadOptions):
        flag = Option(f"--{field.name.replace('_', '-')}", help=_READING_HELP[field.name])
        kind, default = field.type, field.default
        if field.name == "marks":  # one at a time
            kind, default, flag = (
                list[str] | None,
                None,
                Option("--mark", metavar="FROM=TO", help=_READING_HELP["marks"]),
            )
        annotation = command.__annotations__[field.name] = Annotated[kind, flag]  # Typer reads both
        parameters.append(Parameter(field.name, Parameter.KEYWORD_ONLY, default=default, annotation=annotation))
    command.__signature__ = Signature(parameters)  # type: ignore[attr-defined]
    return command


def cleaned(corpus: Corpus, where: list[str] | None, steps: list[str] | None, everything: bool) -> Cleaned:
    """Clean a corpus as the flags ask: by each `--where` first, then each `--step`, then `--clean`."""
    return clean(corpus, [*(where or ()), *(steps or ()), *cleaning_steps(everything)])
