"""The tutorials run, and what they say is what the program gives."""

import os
import re
import shlex
import shutil
import sysconfig
from pathlib import Path

import lxml.html
import matplotlib.pyplot as plt
import nbformat
import openpyxl
import pytest
from nbclient import NotebookClient

from indus_prob.version import VERSION

TUTORIALS = Path(__file__).parents[1] / "docs" / "tutorials"
OFFLINE_STEPS, CORPUS_STEPS = (TUTORIALS / "spreadsheet.md").read_text("utf-8").split("## 8. Go on to a real corpus")

SMALLER_SETTINGS = {
    "STEPS = 300": "STEPS = 3",
    "REPLICAS = 100": "REPLICAS = 39",
    "ip.read_corpus(CORPUS)": "ip.read_corpus(CORPUS).select(range(100))",
    "@ip.program(steps=STEPS)": "@ip.program(steps=STEPS, draws=3)",
    "folds=5": "folds=2",
    "model.order=1,2,3,4": "model.order=1,2 evaluation.folds=2",
    "iterations=20": "iterations=2",
}

CLAIMS_OF_THE_PROSE = """
assert followers.idxmax(axis=1)[["267", "342"]].tolist() == ["99", "end"]
assert summary.loc[summary["perplexity"].idxmin(), "model.order"] == 2
assert not any("converged" in note for note in trigram.notes)
assert trigram.draws["discount"][0, :, 2].mean() > 0.9
change = {name: estimate.value for name, estimate in changes.items()}
assert abs(change["learnt, order 2"] - change["Kneser-Ney, order 2"]) < 0.3
assert change["learnt, order 2"] < change["learnt, order 3"] < min(0, change["Kneser-Ney, order 3"])
assert checks[2]["mean_length"].bounds[0] < checks[3]["mean_length"].bounds[0] > training.lengths.mean()
for check in checks.values():
    assert all(check[rare].real > check[rare].replicas.mean() for rare in ("beginners_for_80", "signs_seen_once"))
assert results["our grammar"].perplexity().low > baseline.perplexity().high
assert readings["right"].mean() < 0.5
assert (stated - right).abs().max() < 0.15
"""


def follow(steps, command):
    """Run each command that is shown with its output, and hold the output and the quoted percentages to it."""
    shutil.copy(TUTORIALS / "objects.xlsx", ".")
    sessions = re.findall(r"```console\n\$ indus-prob (.*?)\n(.*?)```", steps, re.S)
    assert len(sessions) == steps.count("```console") > 0
    for line, shown in sessions:
        printed = command(*shlex.split(line))
        assert printed.err + printed.out == shown

    pages = " ".join(" ".join(lxml.html.parse(page).getroot().itertext()) for page in Path().glob("*.html"))
    quoted, on_the_pages = (set(re.findall(r"\d+\.\d%", text)) for text in (steps, pages))
    assert quoted
    assert quoted <= on_the_pages


def test_the_spreadsheet_tutorial_shows_the_rows_of_its_workbook():
    shown = re.findall(r"^\| (EX-\d) \| `(.*)` \| (.*) \|$", OFFLINE_STEPS, re.M)
    assert list(openpyxl.load_workbook(TUTORIALS / "objects.xlsx").active.values) == [
        ("id", "text", "condition"),
        *shown,
    ]


def test_the_spreadsheet_tutorial_with_nothing_fetched(command):
    follow(OFFLINE_STEPS, command)
    assert openpyxl.load_workbook("readings.xlsx").sheetnames == ["Invented objects", "Readings", "About"]
    assert f"version {VERSION}" in Path("readings.html").read_text("utf-8")


@pytest.mark.usefixtures("data")
def test_the_spreadsheet_tutorial_with_a_real_corpus(command, request):
    if request.config.getoption("--reseed") is not None:
        pytest.skip("the tutorial prints what its own seed gives")
    follow(CORPUS_STEPS, command)


@pytest.fixture
def notebook():
    return nbformat.read(TUTORIALS / "research.ipynb", as_version=4)


def code_cells(notebook):
    return [cell for cell in notebook.cells if cell.cell_type == "code"]


def test_the_notebook_is_stored_with_the_outputs_of_one_clean_run(notebook):
    """To renew them, run it from top to bottom with INDUS_PROB_DATA set to an empty folder."""
    cells = code_cells(notebook)
    assert [cell.execution_count for cell in cells] == list(range(1, len(cells) + 1))
    outputs = [output for cell in cells for output in cell.outputs]
    assert any("image/png" in output.get("data", {}) for output in outputs)
    for output in outputs:
        assert output.output_type != "error"
        assert output.get("name") != "stderr"
        words = output.get("text") or " ".join(text for kind, text in output.data.items() if kind.startswith("text/"))
        assert not re.search(r"(?<![\w<])/\w+/|[A-Z]:\\", words), "an absolute path"
        assert "@font-face" not in words, "the font of glyphs is not ours to distribute"


@pytest.mark.usefixtures("blank_figures")
def test_the_notebook_runs_with_smaller_settings(notebook, command):
    """The cells run in this process, which saves a kernel and a shell from each importing torch."""
    sources = [cell.source for cell in code_cells(notebook)]
    for setting, smaller in SMALLER_SETTINGS.items():
        assert any(setting in source for source in sources), setting
        sources = [source.replace(setting, smaller) for source in sources]

    names = {}
    with plt.rc_context():
        plt.switch_backend("agg")
        for source in sources:
            python, _, shell_line = source.partition("!indus-prob")
            exec(python, names)
            if shell_line:
                arguments, _, _log = shell_line.format_map(names).partition("2>")
                command(*shlex.split(arguments))
            plt.close("all")

    assert names["summary"]["status"].tolist() == ["done"] * 4
    assert len(names["readings"]) == names["held_out"].lengths.sum()
    assert "336 89 211" in command("restore", "336 ? 211", "--model", "outputs/learnt.safetensors").out


@pytest.mark.statistical
def test_the_whole_notebook_runs_in_jupyter_and_bears_out_its_prose(notebook, tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", sysconfig.get_path("scripts"), prepend=os.pathsep)
    notebook.cells.append(nbformat.v4.new_code_cell(CLAIMS_OF_THE_PROSE))
    NotebookClient(notebook, resources={"metadata": {"path": tmp_path}}).execute()
    assert (tmp_path / "outputs" / "sweep_surrogate" / "report.html").exists()
