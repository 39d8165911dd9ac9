"""Directives that write the reference of the commands and the config from the code itself."""

import inspect
from importlib.resources import files

import typer
from docutils import nodes
from sphinx.application import Sphinx
from sphinx.util.docutils import SphinxDirective

from indus_prob.cli import app
from indus_prob.cli.help import grouped_parameters

_PREFORMATTED = "\b\n"  # Click's mark of a paragraph that must not be wrapped


class Command(SphinxDirective):
    """`{command} data fetch` shows what `indus-prob data fetch --help` prints."""

    required_arguments = 1
    final_argument_whitespace = True

    def run(self) -> list[nodes.Node]:
        command = typer.main.get_command(app)
        for name in self.arguments[0].split():
            command = command.commands[name]
        context = typer.Context(command)
        usage = " ".join(["indus-prob", self.arguments[0], *command.collect_usage_pieces(context)])
        shown: list[nodes.Node] = [nodes.literal_block(text=usage, language="text")]
        shown += map(_paragraph, inspect.cleandoc(command.help).split("\n\n"))
        for heading, records in grouped_parameters(command, context).items():
            if items := [_definition(*record) for record in records if record[0] != "--help"]:
                shown += [nodes.rubric(text=heading), nodes.definition_list("", *items, classes=["simple"])]
        return [nodes.container("", *shown, support_smartquotes=False)]  # or `--top` would begin with a dash


class Configs(SphinxDirective):
    """`{configs} indus_prob.experiments` shows each YAML file of that package, with its comments."""

    required_arguments = 1

    def run(self) -> list[nodes.Node]:
        sections = []
        for path in sorted(files(self.arguments[0]).iterdir(), key=lambda path: path.name):
            if path.name.endswith(".yaml"):
                name = path.name.removesuffix(".yaml")
                content = nodes.literal_block(text=path.read_text(encoding="utf-8").strip(), language="yaml")
                sections.append(nodes.section("", nodes.title(text=name), content, ids=[nodes.make_id(name)]))
        return list(sections)


def _paragraph(text: str) -> nodes.Node:
    if text.startswith(_PREFORMATTED):
        return nodes.literal_block(text=text.removeprefix(_PREFORMATTED), language="text")
    return nodes.paragraph(text=text)


def _definition(flag: str, meaning: str) -> nodes.Node:
    term = nodes.term("", "", nodes.literal(text=flag))
    return nodes.definition_list_item("", term, nodes.definition("", nodes.paragraph(text=meaning)))


def _drop_tuple_aliases(_app: Sphinx, _kind: str, _name: str, _member: object, _options: object, lines: list) -> None:
    """Leave out the docstring that Python gives to a named tuple's field that has none."""
    if lines and lines[0].startswith("Alias for field number"):
        lines.clear()


def setup(sphinx: Sphinx) -> dict[str, bool]:
    """Register the directives."""
    sphinx.add_directive("command", Command)
    sphinx.add_directive("configs", Configs)
    sphinx.connect("autodoc-process-docstring", _drop_tuple_aliases)
    return {"parallel_read_safe": True}
