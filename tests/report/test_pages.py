"""The paper's report and the atlas, as files and in a real browser."""

import io
import json
import re
import shutil
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path

import pytest
import samples
import yaml

from indus_prob.cli import main
from indus_prob.corpus.registry import data_folder
from indus_prob.corpus.surrogate import surrogate_corpus

PAIR_KEYS = {
    "texts": 1548,
    "signs_for_80": 69,
    "entropy_bits": 6.6811,
    "top_pair_g2": 792.40,
    "mutual_information_bits": 3.1153,
}
WIDTHS = (1280, 375)
HOSTILE = "<script>window.hacked=1</script>"
CORPUS = f"""id,site,text
1001.1,Harappa,267 99 342
1002.0,Harappa,267 99 48 342
1003.0,Lothal,391 99 48 342
2001.0,Harappa,267 99 ? 342
2002.0,Lothal,391 ... 342 176 12 14 15 16 17 18 19 20 21 22
{HOSTILE},"Ur"" onclick=""x",*65 59|67
=1+1,Lothal,? 8
"""


@pytest.fixture(scope="module")
def browser():
    api = pytest.importorskip("playwright.sync_api", reason="needs Playwright, which is in the `dev` extra")
    program = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if program is None:
        pytest.skip("needs Chromium on the PATH")
    quiet = ["--disable-gpu", "--disable-background-networking", "--disable-component-update", "--disable-sync"]
    with api.sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, args=quiet)


@pytest.fixture
def visit(browser, tmp_path):
    """Open a page alone in a folder, and fail on any error or any request for another file."""
    problems = []

    def visit(path, width=1280):
        (tmp_path / "alone").mkdir(exist_ok=True)
        address = Path(shutil.copy(path, tmp_path / "alone")).as_uri()
        page = browser.new_context(offline=True, viewport={"width": width, "height": 800}).new_page()
        page.on("pageerror", problems.append)
        page.on(
            "request",
            lambda request: request.url == address or request.url.startswith("data:") or problems.append(request.url),
        )
        page.goto(address)
        assert page.evaluate("document.documentElement.scrollWidth") <= width
        assert page.evaluate("window.hacked") is None
        return page

    yield visit
    assert problems == []


@pytest.fixture(scope="module")
def first_run(tmp_path_factory):
    """A new user's `indus-prob run`, with no data: its folder, its standard output and its standard error."""
    home = tmp_path_factory.mktemp("first_run")
    out, err = io.StringIO(), io.StringIO()
    with pytest.MonkeyPatch.context() as patch, redirect_stdout(out), redirect_stderr(err):
        patch.setenv("INDUS_PROB_DATA", str(home / "data"))
        patch.chdir(home)
        with pytest.raises(SystemExit) as ending:
            main(["run"])
    assert not ending.value.code, err.getvalue()
    assert "Traceback" not in err.getvalue()
    (folder,) = (home / "outputs/paper").iterdir()
    return folder, out.getvalue(), err.getvalue()


def test_the_paper_with_no_data_is_real_where_it_can_be_and_says_where_not(first_run):
    folder, out, err = first_run
    assert "data fetch ebuds" in err
    assert out.splitlines()[0].endswith("(synthetic corpus)")
    metrics = json.loads((folder / "metrics.json").read_text())
    assert {key: metrics[key] for key in PAIR_KEYS} == pytest.approx(PAIR_KEYS, abs=0.005)
    synthetic = set(metrics["synthetic_keys"].split())
    assert {"perplexity_2", "top_triplet_g2", "sensitivity_percent"} <= synthetic
    assert synthetic.isdisjoint(PAIR_KEYS)
    assert "synthetic" in (folder / "tables/perplexity.csv").read_text()
    assert {path.suffix for path in (folder / "figures").iterdir()} == {".png", ".pdf"}
    assert all(b"/FontFile2" in path.read_bytes() for path in folder.glob("figures/*.pdf"))
    record = json.loads((folder / "provenance.json").read_text())
    assert (record["seed"], record["fingerprints"]) == (0, {"surrogate": surrogate_corpus().fingerprint()})
    assert yaml.safe_load((folder / "config.yaml").read_text())["model"]["smoothing"] == "witten_bell"


def test_the_report_shows_every_figure_at_any_width(visit, first_run):
    folder, _, _ = first_run
    for width in WIDTHS:
        page = visit(folder / "report.html", width)
        loaded = page.eval_on_selector_all(
            "img", "images => images.map(image => image.naturalWidth > 0 && image.alt.length > 0)"
        )
        assert loaded == [True] * len(list(folder.glob("figures/*.png")))
        assert page.locator("#figure-perplexity .badge").inner_text() == "synthetic"
        assert page.locator("#figure-zipf .badge").count() == 0
        assert "792.40" in page.locator("#table-paper").inner_text()


@pytest.fixture
def atlas(command, write):
    samples.install_cisi(data_folder())
    samples.install_font(data_folder())
    command("run", "experiment=atlas", "corpus=file", f"corpus.path={write('a.csv', CORPUS)}", "output=out")
    return "out/atlas.html"


@pytest.mark.parametrize("width", WIDTHS)
def test_the_atlas_is_searched_by_number_site_and_sign(atlas, visit, width):
    page = visit(atlas, width)

    def found():
        return page.eval_on_selector_all("article:not([hidden])", "entries => entries.map(entry => entry.dataset.id)")

    assert found() == ["2001.0", "2002.0", HOSTILE, "=1+1"]
    page.fill("#number", "200")
    assert found() == ["2001.0", "2002.0"]
    page.select_option("#site", "Lothal")
    assert (found(), page.inner_text("#count")) == (["2002.0"], "1 of 4 lines")
    page.fill("#number", "")
    page.select_option("#site", "")
    for signs, expected in (("M267 099", ["2001.0"]), ("65 67", [HOSTILE]), ("34", []), ("48", [])):
        page.fill("#signs", signs)
        assert found() == expected
    page.select_option("#scope", "proposed")
    assert "2001.0" in found()


def test_the_atlas_draws_glyphs_from_right_to_left_and_gives_parallels(atlas, visit):
    page = visit(atlas)
    entry = page.locator("article").first
    assert entry.locator("tbody tr").first.locator("mark").inner_text() == "48"
    drawn = entry.locator(".strip").first.locator("*").all()
    assert [cell.inner_text() for cell in sorted(drawn, key=lambda cell: cell.bounding_box()["x"])] == [
        chr(0xE000 + 740),
        "?",
        "99",
        "267",
    ]
    assert page.evaluate("document.fonts.ready.then(fonts => [...fonts].map(font => font.status))") == ["loaded"]
    entry.locator("summary").click()
    assert "Parallel: 267 99 48 342 (the first reading), on 1002.0" in entry.inner_text()


@pytest.mark.usefixtures("blank_figures")
def test_the_atlas_gives_its_rate_for_each_type_of_object(command, write):
    seals = [f"seal,{number} {(7 * number) % 401 + 1} {(13 * number) % 401 + 1}" for number in range(1, 111)]
    source = write("a.csv", "\n".join(["object_type,text", *seals, *["tablet,8 59 342"] * 120, "seal,8 ?"]))
    command("run", "experiment=atlas", "corpus=file", f"corpus.path={source}", "evaluation.folds=2", "output=out")
    rates = re.findall(r"([\d.]+)%(?: \([^)]*\))? for (seal|tablet)", Path("out/atlas.html").read_text("utf-8"))
    assert [(kind, float(rate) > 50) for rate, kind in rates] == [("tablet", True), ("seal", False)]


def test_ids_stay_text_in_the_report_and_its_tables(atlas, visit):
    assert "&lt;script&gt;" in Path(atlas).read_text()
    assert "\n'=1+1," in Path("out/tables/readings.csv").read_text()
    assert "2001.0" in visit("out/report.html", 375).inner_text("main")
