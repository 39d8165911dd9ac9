"""The command `search`."""

import sys
from typing import IO, Annotated, Any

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
_WIDEST_CONTEXT = 60


@flags.reads_texts
def search(
    pattern: Annotated[str, Argument(help="Such as '267 99 ?'. ^ ties it to a text's start, and $ to its end.")],
    name: Annotated[str, Option("--in", "--input", "-i", help="A registered name, a path, a pattern, or -.")],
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
    matches = concordance.search(corpus, pattern, max_gap=reading["max_gap"])
    tell(*corpus.notes, f"{len(matches):,} matches in {len(set(matches.texts)):,} of the {len(corpus):,} texts.")
    is_anchored = pattern.strip() != pattern.strip().strip("^$")
    if is_anchored and (partial := int(fragments(corpus)[matches.texts].sum())):
        tell(f"{partial:,} are at the edge of one line of a longer text. --step multi_line leaves those out.")
    fillings = list(matches.fillings())
    with destination(output) as out:
        write_batches([_filling_rows(fillings) if counts else _match_rows(matches, form)], form, out)
        if fillings and not counts:
            _show_commonest(fillings, matches.gaps, out if form == "table" else sys.stderr)


def _show_commonest(fillings: list[concordance.Filling], gaps: list[int], out: IO[str]) -> None:
    shown = []
    for gap in gaps:
        shown += [filling for filling in fillings if filling.position == gap][:_MOST_SHOWN]
    print(f"\nWhat fills the gaps{'' if shown == fillings else ' most often; --counts gives all'}:", file=out)
    write_batches([_filling_rows(shown)], "table", out)


def _filling_rows(fillings: list[concordance.Filling]) -> pa.RecordBatch:
    return pa.RecordBatch.from_pylist([filling._asdict() for filling in fillings], _FILLINGS)


def _match_rows(matches: concordance.Concordance, form: str) -> pa.RecordBatch:
    columns = matches.columns()
    if form == "table":  # the matches stand under each other
        contexts = [
            left if len(left) <= _WIDEST_CONTEXT else f"…{left[1 - _WIDEST_CONTEXT :]}" for left in columns["left"]
        ]
        width = max(map(len, contexts), default=0)
        columns["left"] = [context.rjust(width) for context in contexts]
        columns = {name: columns[name] for name in ("id", "site", "left", "match", "right") if name in columns}
    return pa.record_batch({name: strings(values) for name, values in columns.items()})
