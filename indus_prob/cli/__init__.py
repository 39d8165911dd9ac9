"""The command line: argument parsing and printing only. Each command imports what it needs when it runs."""

import sys
import warnings
from collections.abc import Sequence
from typing import Annotated

import typer

from indus_prob.cli import concordance, corpora, experiments, models, restoring
from indus_prob.cli.help import GroupedCommand, TrainCommand
from indus_prob.cli.printing import checked_output, tell
from indus_prob.cli.tuning import collect_garbage_seldom, reuse_freed_memory, spare_pandas
from indus_prob.errors import CorpusWarning, InputError, IntervalWarning, WeightWarning
from indus_prob.progress import show_progress
from indus_prob.version import VERSION

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)
app.command(context_settings={"allow_extra_args": True, "ignore_unknown_options": True})(experiments.run)
for _command in (restoring.restore, restoring.score, models.generate, models.train, corpora.corpus, concordance.search):
    app.command(cls=TrainCommand if _command is models.train else GroupedCommand)(_command)
app.add_typer(corpora.data, name="data")


@app.callback(invoke_without_command=True)
def _about(version: Annotated[bool, typer.Option("--version", help="Print the version.")] = False) -> None:
    """Probabilistic models of the Indus script and other undeciphered scripts."""
    if version:
        print(VERSION)
        raise typer.Exit


def _show_warning(message: Warning | str, *source: object, **more_source: object) -> None:
    """Print a warning without the line of Python that gave it, which tells a command's user nothing."""
    tell(f"Warning: {message}")


def main(arguments: Sequence[str] | None = None) -> None:
    """Run a command. A user's mistake ends in one message and the status 2."""
    collect_garbage_seldom()
    spare_pandas()
    reuse_freed_memory()
    try:
        with show_progress(), warnings.catch_warnings(), checked_output():
            warnings.simplefilter("ignore", CorpusWarning)  # the commands print every note
            warnings.simplefilter("ignore", IntervalWarning)
            warnings.simplefilter("ignore", WeightWarning)
            warnings.showwarning = _show_warning
            app(arguments, prog_name="indus-prob")
    except InputError as error:
        tell(f"Error: {error}")
        sys.exit(2)
