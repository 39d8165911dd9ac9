"""The manual's examples run, and print what it shows.

Each page is followed from top to bottom, in an empty folder. `pycon` and `console` blocks show their output, and are
run as they stand. `python` and `sh` blocks show none, and are run in haste: a few texts stand in for any corpus, and
training takes a few steps. The tutorials have tests of their own.
"""

import doctest
import re
import shlex
from pathlib import Path

import openpyxl
import pyarrow as pa
import pyarrow.parquet
import pytest
from small_models import SMALL

from indus_prob.corpus.surrogate import surrogate_corpus
from indus_prob.families.program.model import Program
from indus_prob.models import fitting, registry

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
BLOCK = re.compile(r"^```(python|pycon|sh|console)\n(.*?)^```", re.S | re.M)
FETCHED = ("ebuds", "m77", "icit", "cisi")
HASTY = {family: SMALL[family] for family in ("bayesian", "hmm", "pcfg", "lexicon", "recurrent")}
HASTY["mixture"] = {"components": ["ngram", {"family": "hmm", **SMALL["hmm"]}]}
HASTY["bayesian"] = HASTY["bayesian"] | {"draws": 19}  # enough for a 90% interval
HASTY_PROGRAM = {"steps": 3, "draws": 19}
QUICK_EXPERIMENTS = re.compile(r"experiment=(perplexity|check)\b(?!.* (corpus|launcher)=)|compare\.only")
"""These are run. The others take minutes, and have their own tests, so Hydra only composes their configs."""


class Reader:
    """Someone who types a page's examples."""

    def __init__(self, command, monkeypatch):
        self.command = command
        self.monkeypatch = monkeypatch
        self.names = {"__name__": "manual"}

    def pycon(self, block):
        test = doctest.DocTestParser().get_doctest(block, self.names, "manual", None, 0)
        report = []
        results = doctest.DocTestRunner().run(test, out=report.append, clear_globs=False)
        assert results.attempted and not results.failed, "".join(report)
        self.names = test.globs

    def console(self, block):
        for line, shown in re.findall(r"^\$ indus-prob (.*)\n((?:(?!\$ ).*\n)*)", block, re.M):
            assert self.command(*shlex.split(line)).out == shown

    def python(self, block):
        with self.monkeypatch.context() as patch:
            patch.setattr(fitting, "build", hasty_build)
            exec(re.sub(rf'"({"|".join(FETCHED)})"', '"few.csv"', block), self.names)

    def sh(self, block):
        for line in re.findall(r"^indus-prob (.*)", block.replace("\\\n", ""), re.M):
            with self.monkeypatch.context() as patch:
                patch.setattr(fitting, "build", hasty_build)
                patch.setattr("indus_prob.corpus.fetching.fetch", lambda dataset, url: dataset.path)
                self.command(*hasty_arguments(line))


def hasty_build(family, signs, options):
    is_program = issubclass(registry.find_family(family), Program)
    return registry.build(family, signs, options | (HASTY_PROGRAM if is_program else HASTY.get(family, {})))


def hasty_arguments(line):
    arguments = shlex.split(line, comments=True)
    if arguments[0] == "data":
        return arguments
    if arguments[0] != "run":
        arguments = ["basic" if argument in ("joblib", "slurm") else argument for argument in arguments]
        return ["few.csv" if argument in (*FETCHED, "surrogate") else argument for argument in arguments]
    arguments = [re.sub(r"=(?:\w+,)+(\w+)$", r"=\1", argument) for argument in arguments]  # a sweep's last job
    if QUICK_EXPERIMENTS.search(line) and "--cfg" not in arguments:
        return [*arguments, "corpus=file", "corpus.path=few.csv", "evaluation.folds=2"]
    return [*(argument for argument in arguments if argument != "-m"), "--cfg", "job"]


def write_the_readers_files():
    """Write the files that the pages take a reader to have."""
    texts = [*surrogate_corpus()[:60], "267 99 ? 342", "... 99 342"]
    rows = [
        (f"H-{number}", ("Harappa", "Lothal")[number % 2], ("seal", "tablet")[number % 3 > 0], text)
        for number, text in enumerate(texts)
    ]
    rows.insert(0, ("id", "site", "object_type", "text"))
    for name in ("few.csv", "tablets.csv"):
        Path(name).write_text("".join(",".join(row) + "\n" for row in rows))
    workbook = openpyxl.Workbook()
    for row in rows:
        workbook.active.append(row)
    workbook.save("seals.xlsx")
    pyarrow.parquet.write_table(pa.table({"text": texts}), "texts.parquet")
    Path("letters.atf").write_text("&P1 = A letter\n@obverse\n1. a-na be-li-ia\n2. qi-bi-ma\n3. a-na x-li-ia\n")
    Path("docs").symlink_to(ROOT / "docs")


def needs_real_corpus(language, block):
    return language in ("pycon", "console") and re.search(rf"\b({'|'.join(FETCHED)})\b", block)


@pytest.mark.filterwarnings("error:(?s).*ConfigStore")
@pytest.mark.usefixtures("blank_figures")
@pytest.mark.parametrize("page", [page for page in PAGES if BLOCK.search(page.read_text())], ids=lambda page: page.name)
def test_the_examples_of_a_page_run(page, command, monkeypatch):
    write_the_readers_files()
    reader = Reader(command, monkeypatch)
    for language, block in BLOCK.findall(page.read_text()):
        if not needs_real_corpus(language, block):
            getattr(reader, language)(block)


@pytest.mark.usefixtures("data")
def test_the_examples_on_real_corpora_print_what_is_shown(command, monkeypatch):
    blocks = [block for page in PAGES for block in BLOCK.findall(page.read_text()) if needs_real_corpus(*block)]
    assert blocks
    for language, block in blocks:
        getattr(Reader(command, monkeypatch), language)(block)


def test_no_example_hides_in_a_block_that_is_not_run():
    for page in PAGES:
        assert not re.findall(r"^(?:\$ )?indus-prob \w+ -.*|^>>> .*", BLOCK.sub("", page.read_text()), re.M), page.name


def test_the_program_in_the_readme_and_the_guide_is_the_example():
    example = (ROOT / "docs" / "examples" / "low_rank.py").read_text().partition("@ip.program")[2]
    assert all(example in (ROOT / page).read_text() for page in ("README.md", "docs/extending.md"))


def test_every_link_leads_somewhere_in_the_repository():
    for page in [*PAGES, *ROOT.glob("docs/*/*.md")]:
        prose = re.sub(r"`[^`\n]*`", "", page.read_text())
        for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", prose):
            linked = page.parent / target if target else page
            assert linked.exists(), (page.name, target)
            if anchor:
                headings = re.findall(r"^#+ (.*)", linked.read_text(), re.M)
                slugs = [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]
                assert anchor in slugs, (page.name, anchor)
