"""What goes into a paper: a sweep's table, plain labels, and figures in other scripts."""

import csv
import re
from pathlib import Path

import matplotlib
import numpy as np
import pytest
import samples

from indus_prob.analysis.evaluation import Evaluation
from indus_prob.analysis.intervals import Estimate
from indus_prob.corpus.glyphs import Glyphs, find_glyphs
from indus_prob.corpus.registry import data_folder
from indus_prob.errors import InputError
from indus_prob.report.document import Figure, Report, Section, Table, in_prose, shown, shown_percent
from indus_prob.report.figures import render
from indus_prob.report.folder import write_report
from indus_prob.report.labels import plain
from indus_prob.report.latex import table_latex


@pytest.mark.usefixtures("blank_figures")
def test_a_sweep_ends_in_a_table_of_order_by_smoothing(command, write):
    path = write("a.txt", "\n".join(" ".join("abcab"[n % 3 : n % 3 + 1 + n % 4]) for n in range(40)))
    keys = ("experiment=perplexity", "corpus=file", f"corpus.path={path}", "output=sweep")
    command("run", "-m", *keys, "model.order=2,1", "smoothing=witten_bell,kneser_ney")
    latex, page = (Path("sweep", name).read_text("utf-8") for name in ("tables/results.tex", "report.html"))
    with Path("sweep/summary.csv").open() as handle:
        jobs = [row for row in csv.DictReader(handle) if row["smoothing"] == "kneser_ney"][::-1]
    cells = [shown(Estimate(*(float(job[f"perplexity{end}"]) for end in ("", "_low", "_high")))) for job in jobs]
    values, _, intervals = zip(*(cell.partition(" ") for cell in cells), strict=True)
    assert r"smoothing & order 1 & order 2 \\" in latex
    assert f"Kneser-Ney & {' & '.join(values)} " in latex
    assert all(interval in latex for interval in intervals)
    assert all(cell in page for cell in cells)
    assert "kneser_ney" not in page.partition("<footer>")[0]


def test_a_pdf_embeds_the_glyph_font():
    samples.install_cisi(data_folder())
    samples.install_font(data_folder())
    figure = Figure("f", "A sign.", lambda canvas: canvas.sign_bars(canvas.panels()[0], ["342"], [1], 1), (2, 1))
    files, missing = render(figure, find_glyphs("mahadevan"), None)
    assert (len(re.findall(rb"/FontFile[23]", files["pdf"])), missing) == (2, set())


def test_a_user_s_text_stays_text_in_latex():
    latex = table_latex(
        Table("t", "50% of $x_1$", ["a&b", "v"], [[r"[\input{x}", Estimate(-1.0, -2.0, 0.5)]], synthetic=True)
    )
    assert r"\caption{Synthetic data. 50\% of \$x\_1\$}" in latex
    assert r"{[}\textbackslash{}input\{x\} & $-$1.0 \\" in latex


def test_what_is_not_a_number_is_an_empty_cell_and_a_word_in_a_sentence():
    nan = float("nan")
    for value in (nan, Estimate(nan, nan, nan), Estimate(nan, 0.0, 1.0)):
        assert (shown(value), in_prose(value, unit="%")) == ("", "undefined")
    assert shown_percent(Estimate(nan, nan, nan)) == "undefined"
    assert (in_prose(1.25, "+.2f", "%"), in_prose(Estimate(2.0, nan, nan))) == ("+1.25%", "2.000")
    evaluation = Evaluation(2)
    evaluation.add("one_text", np.array([0]), np.array([1.0]))
    evaluation.add("no_text", np.array([], int), np.array([]))
    assert "nan" not in evaluation._repr_html_()


def test_names_get_plain_labels_and_other_text_is_left_alone():
    assert list(map(plain, ["modified_kneser_ney_3", "katz_5", "model.min_counts", "linear_a"])) == [
        "modified Kneser-Ney trigram",
        "Katz 5-gram",
        "min counts",
        "Linear A",
    ]
    assert all(plain(text) == text for text in ("smoothing=katz", "my_katz", "runs/katz/a.csv", "Harappa"))


def test_signs_that_the_font_lacks_are_warned_of_and_another_font_mends_it(tmp_path):
    def notes(sign, font=None):
        figure = Figure("f", "A sign.", lambda canvas: canvas.panels()[0].set_title(sign), (2, 1))
        write_report(report := Report("T", [Section("S", [figure, "See `font`."])]), tmp_path, Glyphs(), {}, font)
        return " ".join(report.notes)

    assert all(part in notes("कख") for part in ("Warning", "क ख", "font="))
    assert all(part in (tmp_path / "report.html").read_text("utf-8") for part in ("as boxes", "<code>font</code>"))
    fraktur, font = "\U0001d504", Path(matplotlib.get_data_path(), "fonts", "ttf", "STIXGeneral.ttf")
    assert ("Warning" in notes(fraktur), notes(fraktur, str(font)), notes(fraktur, "STIXGeneral")) == (True, "", "")
    with pytest.raises(InputError, match="neither an installed font"):
        notes("a", "No Such Font")
