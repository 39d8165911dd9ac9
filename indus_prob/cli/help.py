"""What `--help` prints: a command's flags in groups, and for `train` the options of the family that is named."""

import inspect
import json
from pathlib import Path
from typing import Any

from typer.core import TyperCommand

from indus_prob.models.options import option_meanings, plain
from indus_prob.models.registry import find_family, option_defaults
from indus_prob.plugins import load_plugins

_GROUPS = {
    "Input and output": "--input --in --output --format --metadata",
    "The model": "--model --family --order --smoothing --set --calibrate --group --plugin",
    "What to give for each text": "--top --candidates --as-written --if-lost --evidence --samples",
    "How sure a reading is": "--coverage --calibration --interval",
    "What to assume about damage": "--max-gap --loss-prior --doubt-weight",
    "How the texts are written": "--notation --signs --separator --direction --mark",
    "Where the texts are in the file": "--column --id-column --sheet --skip-rows --lines --encoding --skip-bad-rows",
    "Which texts to keep": "--where --step --clean",
    "Speed and memory": "--device --memory --shards --launcher",
}
_GROUP_OF = {flag: group for group, flags in _GROUPS.items() for flag in flags.split()}
_ARGUMENTS, _OTHERS = "Arguments", "Other options"
_TYPED = "indus_prob.typed"


def grouped_parameters(command: Any, context: Any) -> dict[str, list[tuple[str, str]]]:
    """Return how each of a command's parameters is written and what it means, under the heading of its group."""
    groups: dict[str, list[tuple[str, str]]] = {heading: [] for heading in (_ARGUMENTS, *_GROUPS, _OTHERS)}
    for parameter in command.get_params(context):
        if record := parameter.get_help_record(context):
            is_argument = parameter.param_type_name == "argument"
            groups[_ARGUMENTS if is_argument else _GROUP_OF.get(parameter.opts[0], _OTHERS)].append(record)
    return {heading: records for heading, records in groups.items() if records}


class GroupedCommand(TyperCommand):
    """A command whose help sorts its flags under headings."""

    def format_options(self, ctx: Any, formatter: Any) -> None:
        for heading, records in grouped_parameters(self, ctx).items():
            with formatter.section(heading):
                formatter.write_dl(records)


class TrainCommand(GroupedCommand):
    """A command whose help ends with the options of the `--family` that is given beside `--help`."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        # The help is printed before any other flag has reached the context.
        ctx.meta[_TYPED], _, _ = self.make_parser(ctx).parse_args(list(args))
        return super().parse_args(ctx, args)

    def format_epilog(self, ctx: Any, formatter: Any) -> None:
        typed = ctx.meta.get(_TYPED, {})
        if "family" not in typed:
            formatter.write_paragraph()
            formatter.write_text("For a family's options, name it: indus-prob train --family hmm --help")
            return
        load_plugins([Path(plugin) for plugin in typed.get("plugin", ())])
        _write_family(typed["family"], formatter)


def _write_family(family: str, formatter: Any) -> None:
    summary = inspect.cleandoc(find_family(family).__doc__ or "").partition("\n\n")[0]
    meanings = option_meanings(family)
    records = [
        (f"--set {name}=...", f"{meanings.get(name, '')}  [default: {json.dumps(plain(value), default=str)}]".strip())
        for name, value in option_defaults(family).items()
    ]
    with formatter.section(f"The family {family}"):
        if not summary.startswith("Options:"):
            formatter.write_text(summary)
            formatter.write_paragraph()
        if records:
            formatter.write_dl(records)
