"""`search`."""

import sys
from typing import Annotated, Any

import pyarrow as pa
from typer import Argument, Option

from indus_prob.cli import flags
from indus_prob.cli.printing import check_not_input, choose_format, destination, tell
from indus_prob.columns.building import TEXT, strings
from indus_prob.columns.writing import write_batches
from indus_prob.corpus import concordance
from indus_prob.corpus.cleaning import fragments
from indus_prob.corpus.loading import read_corpus

_FILLINGS = pa.schema({"position": pa.int64(), "signs": TEXT, "matches": pa.int64(), "share": pa.float64()})
_MOST_SHOWN = 10


@flags.reads_texts
def search(
    pattern: Annotated[str, Argument(help="Such as '267 99 ?'. ^ ties it to a text's start, and $ to its end.")],
    name: Annotated[str, Option("--in", "--input", "-i", help="A registered name, a path, or - for standard input.")],
    counts: Annotated[bool, Option("--counts", help="Give all that fills each gap, and not the matches.")] = False,
    clean: flags.Clean = False,
    step: flags.Step = None,
    where: flags.Where = None,
    form: flags.Format = None,
    output: flags.Output = None,
    **reading: Any,
) -> None:
    """Show each match of a pattern in its context, and count what fills its gaps."""
    check_not_input(output, name)
    form = choose_format(form, output)
    corpus, _ = flags.cleaned(read_corpus(name, **reading), where, step, clean)
    found = concordance.search(corpus, pattern, max_gap=reading["max_gap"])
    tell(*corpus.notes, f"{len(found):,} matches in {len(set(found.texts)):,} of the {len(corpus):,} texts.")
    if pattern.strip() != pattern.strip().strip("^$") and (partial := int(fragments(corpus)[found.texts].sum())):
        tell(f"{partial:,} are at the edge of one line of a longer text. --step multi_line leaves those out.")
    fillings = list(found.fillings())
    with destination(output) as out:
        write_batches([_fillings(fillings) if counts else _matches(found, form)], form, out)
        if fillings and not counts:
            aside = out if form == "table" else sys.stderr
            shown = [
                own for gap in found.gaps for own in [own for own in fillings if own.position == gap][:_MOST_SHOWN]
            ]
            print(f"\nWhat fills the gaps{'' if shown == fillings else ' most often; --counts gives all'}:", file=aside)
            write_batches([_fillings(shown)], "table", aside)


def _fillings(fillings: list[concordance.Filling]) -> pa.RecordBatch:
    return pa.RecordBatch.from_pylist([filling._asdict() for filling in fillings], _FILLINGS)


def _matches(found: concordance.Concordance, form: str) -> pa.RecordBatch:
    columns = found.columns()
    if form == "table":  # the matches stand under each other
        width = max(map(len, columns["left"]), default=0)
        columns["left"] = [
            left.rjust(min(width, 60)) if len(left) <= 60 else f"…{left[-59:]}" for left in columns["left"]
        ]
        columns = {name: columns[name] for name in ("id", "site", "left", "match", "right") if name in columns}
    return pa.record_batch({name: strings(values) for name, values in columns.items()})
