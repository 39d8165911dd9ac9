"""The manual's reference lists the whole public surface, and its docstrings and the commands' help explain it."""

import inspect
import pydoc
import re
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import pytest
import typer
import yaml

import indus_prob as ip
from indus_prob import distributions, smoothing
from indus_prob.cli import app
from indus_prob.docstrings import field_docstrings
from indus_prob.families.program.settings import Settings
from indus_prob.models.options import option_meanings
from indus_prob.models.registry import option_names

DOCS = Path(__file__).parents[1] / "docs"
REFERENCE = "".join(page.read_text() for page in sorted(DOCS.glob("reference/*.md")))
ENTRIES = re.findall(r"^\.\. auto\w+:: ([\w.]+)(\(\))?(?:\n +:members: (.+))?", REFERENCE, re.M)
"""A name, `()` if users never call the class, and the members that are public."""
FAMILIES = re.findall(r"^## `(\w+)`", (DOCS / "reference" / "families.md").read_text(), re.M)


def unexplained(function, docstring):
    names = [name for name in inspect.signature(function).parameters if name not in ("self", "cls")]
    return [name for name in names if not re.search(rf"`{name}\b|^ +\**{name}:", docstring, re.M)]


def one_line(text):
    return " ".join(text.split())


def test_every_public_name_has_a_docstring_that_explains_its_arguments():
    faults = {}
    for name, is_never_called, members in ENTRIES:
        public = pydoc.locate(name)
        assert public.__doc__ and not public.__doc__.startswith(f"{public.__name__}("), name
        is_record = inspect.isclass(public) and issubclass(public, tuple | BaseException)
        if not is_never_called and not is_record:
            faults[name] = unexplained(public, public.__doc__)
        if inspect.isfunction(public):
            assert ">>>" in public.__doc__, f"{name} has no example"
        for member in re.findall(r"\w+", members):
            docstring = field_docstrings(public).get(member) if member in public.__annotations__ else None
            docstring = docstring or inspect.getdoc(getattr(public, member))
            assert docstring, (name, member)
            if callable(method := getattr(public, member, None)):
                faults[f"{name}.{member}"] = unexplained(method, docstring)
    assert len(faults) > 100
    assert {name: arguments for name, arguments in faults.items() if arguments} == {}


def test_the_reference_lists_every_export_family_and_command():
    listed = [pydoc.locate(name) for name, _, _ in ENTRIES]
    exports = [getattr(module, name) for module in (ip, distributions, smoothing) for name in module.__all__]
    assert [export for export in exports if callable(export) and export not in listed] == []
    assert all(ip.find_family(family) in listed for family in FAMILIES)
    assert set(FAMILIES) == set(re.findall(r'announce\("(\w+)"', inspect.getsource(ip.families)))
    documented = {name.split()[0] for name in re.findall(r"\{command\} (.+)", REFERENCE)}
    assert documented == set(typer.main.get_command(app).commands)


@pytest.mark.parametrize("family", FAMILIES)
def test_help_explains_every_option_of_a_family(family, command):
    meanings = option_meanings(family)
    assert list(meanings) == option_names(family)
    in_python = one_line(ip.find_family(family).__doc__)
    in_terminal = "".join(command("train", "--help", "--family", family).out.split())
    for name, meaning in meanings.items():
        assert f"{name}: {meaning} Default: " in in_python
        assert f"--set{name}=...{''.join(meaning.split())}" in in_terminal


def test_the_printed_config_explains_the_options_and_is_still_yaml(command):
    printed = command("run", "model=hmm", "model.discount=0.5", "--cfg", "job").out
    assert "  # How many HMMs to train from random starts. The model is their average.\n  restarts: 8\n" in printed
    assert "  # How many rows to pass over at the top.\n  skip_rows: 0\n" in printed
    assert yaml.safe_load(printed)["model"]["discount"] == 0.5


def test_a_program_shows_its_own_keywords_and_the_settings_of_inference(command):
    printed = command("train", "--family=low_rank", "--plugin", DOCS / "examples" / "low_rank.py", "--help").out
    assert "--set rank=... [default: 24]" in one_line(printed)
    assert field_docstrings(Settings)["seed"] in one_line(printed)
    assert "rank: Default: `24`." in one_line(ip.find_family("low_rank").__doc__)


def test_a_family_with_no_source_or_docstrings_still_lists_its_options():
    names = {"dataclass": dataclass, "Model": ip.Model, "__name__": "typed_at_a_prompt"}
    exec("class Typed(Model):\n  @dataclass\n  class Options:\n    sizes: tuple = (1, 2)", names, names)
    assert one_line(names["Typed"].__doc__) == "Options: sizes: Default: `[1, 2]`."


def test_help_with_an_unknown_family_names_the_known_ones(command):
    assert "hmm" in command("train", "--family", "hnm", "--help", status=2).err


def test_restore_groups_its_flags(command):
    sections = dict(re.findall(r"^(\S.*):\n((?:  .*\n)+)", command("restore", "--help").out, re.M))
    assert "--sheet" in sections["Where the texts are in the file"]
    assert re.findall(r"^  (--[\w-]+)", sections["Other options"], re.M) == ["--seed", "--help"]


def test_help_and_the_printed_config_do_not_wait_for_torch():
    script = """
import contextlib, sys
from indus_prob.cli import main
for line in ("train --help", "restore --help", "run model=hmm --cfg job"):
    with contextlib.suppress(SystemExit):
        main(line.split())
assert "torch" not in sys.modules
"""
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (run.returncode, run.stderr, "# How many HMMs" in run.stdout) == (0, "", True)
