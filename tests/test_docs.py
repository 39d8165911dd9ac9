"""The docs' examples are true."""

import json
import re
import shlex
from pathlib import Path

import pytest

from indus_prob.corpus.surrogate import surrogate_corpus

ROOT = Path(__file__).parents[1]


def test_the_restoration_in_the_readme_is_what_the_command_prints(command):
    line, output = re.search(
        r"^\$ indus-prob (restore .*)\n((?:.+\n)+?)```", (ROOT / "README.md").read_text(), re.M
    ).groups()
    assert command(*shlex.split(line)).out == output


@pytest.mark.usefixtures("blank_figures")
def test_the_commands_of_the_guide_to_adding_a_model_work(command, write):
    write("few.txt", "\n".join(surrogate_corpus()[:60]))
    Path("docs").symlink_to(ROOT / "docs")
    blocks = re.findall(r"```sh\n(.*?)```", (ROOT / "docs" / "extending.md").read_text(), re.S)
    lines = [
        line for block in blocks for line in block.replace("\\\n", "").splitlines() if line.startswith("indus-prob")
    ]
    hasty = {
        "--family low_rank": " --set steps=3 --set draws=19",
        "model=low_rank": " model.steps=3 model.draws=3",
        "indus-prob run": " corpus=file corpus.path=few.txt evaluation.folds=2",
    }
    lines = [line + "".join(more for mark, more in hasty.items() if mark in line) for line in lines]
    printed = [command(*shlex.split(line)[1:]).out for line in lines]
    assert len(printed) >= 5
    assert "267 99" in printed[1]


def test_the_example_of_the_distributions_runs():
    names = {}
    exec(re.search(r"```python\n(.*?)```", (ROOT / "docs" / "distributions.md").read_text(), re.S)[1], names)
    assert names["logits"].grad.abs().sum() > 0


def test_the_examples_on_the_python_page_run(command):
    names = {}
    exec("".join(re.findall(r"```python\n(.*?)```", (ROOT / "docs" / "python.md").read_text(), re.S)), names)
    assert names["low"] < names["value"] < names["high"]


def test_the_notebook_runs(capsys):
    cells = json.loads((ROOT / "docs" / "examples" / "walkthrough.ipynb").read_text())["cells"]
    code = "\n".join("".join(cell["source"]) for cell in cells if cell["cell_type"] == "code")
    exec(code.replace("steps=800, draws=100", "steps=60, draws=19"), {})
    assert capsys.readouterr().out.count("267 99 ") == 3


def test_the_program_in_the_readme_and_the_guide_is_the_example():
    example = (ROOT / "docs" / "examples" / "low_rank.py").read_text().partition("@ip.program")[2]
    assert all(example in (ROOT / page).read_text() for page in ("README.md", "docs/extending.md"))


def test_every_link_leads_somewhere():
    for page in [ROOT / "README.md", *ROOT.glob("docs/*.md")]:
        for target, anchor in re.findall(r"\]\((?!http)([^)#]+)#?([^)]*)\)", page.read_text()):
            assert (page.parent / target).exists(), (page.name, target)
            if anchor:
                headings = re.findall(r"^#+ (.*)", (page.parent / target).read_text(), re.M)
                slugs = [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]
                assert anchor in slugs, (page.name, anchor)
