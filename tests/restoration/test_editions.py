"""Results that go back where they came from."""

import csv
import json
import re
import shlex
from pathlib import Path

import openpyxl
import pytest

import indus_prob as ip

FAULTS = Path(__file__).parents[1] / "faults"


def records(sheet):
    headings, *rows = sheet.values
    return [dict(zip(headings, row, strict=True)) for row in rows]


@pytest.fixture
def leiden(tmp_path):
    """leiden.csv as a workbook, with awkward ids, a column of numbers and a row that cannot be read."""
    book = openpyxl.Workbook()
    (header, *rows), sheet = csv.reader((FAULTS / "leiden.csv").read_text().splitlines()), book.active
    for row in [[*header, "Length (mm)", "Reading"], *([*row, 23.5, "<b>old</b>"] for row in rows)]:
        sheet.append(row)
    sheet["A2"], sheet["A3"], sheet["A4"] = "1018.10", "=1+1", 1018.1
    sheet["A3"].data_type, sheet["A4"].number_format = "s", "0.00"
    book.save(tmp_path / "leiden.xlsx")
    return tmp_path / "leiden.xlsx"


@pytest.mark.parametrize("flags", [(), ("--shards", 2, "--launcher", "basic")])
def test_a_workbook_comes_back_with_its_own_columns(command, leiden, flags):
    command("restore", "-i", leiden, "-o", "out.xlsx", *flags)
    book = openpyxl.load_workbook("out.xlsx")
    rows = records(book["Sheet"])
    assert list(rows[0])[:6] == ["id", "site", "text", "Length (mm)", "Reading", "state"]
    assert [row["id"] for row in rows[:3]] == ["1018.10", "=1+1", 1018.1]
    assert [row["id"] for row in records(book["Readings"])][:11:5] == ["1018.10", "=1+1", "1018.10"]
    assert [rows[4][key] for key in ("Length (mm)", "reading (model)")] == [23.5, "267 99 [48] 342"]
    assert rows[4]["by context alone"] == "the editor's 48 is the likeliest sign (10.8%)"
    assert rows[4]["probability"] == pytest.approx(0.108, abs=1e-3)
    assert book["Readings"].max_row == 1 + 5 * 5 + 2
    assert not any(cell.data_type == "f" for sheet in book for row in sheet for cell in row)
    assert any("Leiden" in note for _, note in book["About"].values)


@pytest.mark.parametrize(("prior", "stated"), [(None, "83.3%"), (0.4, "40%")])
def test_no_probability_in_a_workbook_assumes_a_loss_unless_its_heading_says_so(command, write, prior, stated):
    texts = ["267-99-130-149-342[", "]-8-342-[", "]-99-48-342"]
    flags = ("--loss-prior", prior) if prior else ()
    command("restore", "-i", write("a.txt", "\n".join(texts)), "-o", "out.xlsx", *flags)
    book = openpyxl.load_workbook("out.xlsx")
    end, both, start = records(book["Texts"])
    whole, longer = ip.load_model().restore(texts[0], 2, loss_prior=prior)[0].readings
    assert (end["state"], end["reading"]) == (
        f"probably complete ({whole.probability:.1%})",
        "267-99-130-149-342-[176]",
    )
    assert end["probability"] == pytest.approx(longer.probability, abs=1e-5)
    assert end["probability if signs are lost"] == pytest.approx(longer.probability / (1 - whole.probability), abs=1e-4)
    best = ip.load_model().restore(texts[1], 1, loss_prior=prior)[0].readings[0]
    assert (both["probability"], both["probability if signs are lost"]) == (pytest.approx(best.probability), None)
    assert start["state"] == "probably incomplete"
    assert f"assumed to be {stated}" in dict(book["About"].values)["chance of a loss"]


def test_a_doubtful_sign_leads_with_its_context_in_every_format(command):
    text = "267-99-65-67?-342"
    (alone,) = (
        c.probability for c in ip.load_model().restore("267 99 65 ? 342", 9)[0].gaps[0].candidates if c.sign == "67"
    )
    command("restore", text, "-o", "out.xlsx")
    (row,) = records(openpyxl.load_workbook("out.xlsx")["Texts"])
    with_prior = "probability, with 50% trust in each doubtful sign"
    assert (f"({alone:.1%})" in row["by context alone"], row["probability"], row[with_prior] > 0.9) == (
        True,
        None,
        True,
    )
    assert list(row).index("by context alone") < list(row).index(with_prior)
    terminal = command("restore", text).out
    assert (
        terminal.index(f"({alone:.3f})")
        < terminal.index("trusting it (0.5)")
        < terminal.index(f"{row[with_prior]:.3f}")
    )
    assert "trusting it (0.5)" in command("restore", text, "--format", "csv").out
    assert "a prior of 50.0%" in ip.load_model().restore(text)._repr_html_()


def test_a_terminal_a_table_and_a_notebook_say_that_a_text_is_probably_complete(command):
    text = "267-99-130-149-342["
    (result,) = ip.load_model().restore(text, 2)
    whole, longer = (reading.probability for reading in result.readings)
    lead = f"probably nothing is lost. The chance of a loss is {1 - whole:.3f}, from a prior of 0.833"
    for flags in ((), ("--if-lost",)):
        assert lead in command("restore", text, *flags).out.splitlines()[1]
    assert f"if lost, {longer:.3f} overall" in command("restore", text, "--if-lost").out
    row = next(csv.DictReader(command("restore", text, "--if-lost", "--format", "csv").out.splitlines()))
    assert [float(row["complete"]), float(row["overall"])] == pytest.approx([whole, longer], abs=1e-5)
    assert f"is {1 - whole:.1%}, from a prior of 83.3%" in result._repr_html_()


def test_the_rate_beside_a_reading_is_that_of_the_loss_that_it_assumes(command):
    command("generate", "--count", 200, "-o", "drawn.txt")
    command("train", "drawn.txt", "--calibrate", "-o", "m.safetensors")
    flags = ("--model", "m.safetensors", "--loss-prior", 0.2)
    rate = json.loads(command("restore", "99 342 ...", *flags, "--format", "jsonl").out)["hit_rate"]
    assert json.loads(command("restore", "99 342 [", *flags, "--if-lost", "--format", "jsonl").out)["hit_rate"] == rate
    command("restore", "99 342 [", "] 99 342 [", *flags, "-o", "out.xlsx")
    rows = records(openpyxl.load_workbook("out.xlsx")["Texts"])
    assert [row["right in tests, if signs are lost"] for row in rows] == [rate, None]
    command("restore", "99 342 [", *flags, "-o", "out.html")
    page = Path("out.html").read_text("utf-8")
    assert ("about this probability" in page, re.findall(r"log_prob|[Cc]alibrat|\b[Ss]ets\b", page)) == (True, [])
    command(
        "restore", "c ? a", "--model", FAULTS.parent / "release/1b3f61d/models/calibrated.safetensors", "-o", "old.html"
    )
    assert "one average for all such texts" in Path("old.html").read_text("utf-8")


def test_a_page_uses_no_word_of_ours_and_says_nothing_twice(command, write):
    command("train", write("a.txt", "a b c\nb c\n"), "-o", "m.safetensors")
    command("restore", "] z ?", "a z [", "] z c [", "a b c", "--model", "m.safetensors", "-o", "out.html")
    page = Path("out.html").read_text("utf-8").partition("</style>\n<header>")[2].partition("<script>")[0]
    assert (page.count("has a sign that the model has never seen"), page.count("See note 1")) == (1, 3)
    assert (page.count(">intact<"), re.findall(r"log_prob|calibrat|\bsets\b", page)) == (1, [])


@pytest.mark.parametrize("name", ["out.xlsx", "out.csv"])
def test_a_run_in_which_every_row_fails_leaves_the_old_results(command, write, name):
    old = write(name, "old")
    told = command("restore", "-i", write("a.csv", "id,text\nA,\nB,"), "-o", name, "--skip-bad-rows", status=2).err
    assert ("left as it was" in told, old.read_text()) == (True, "old")


def test_and_as_a_page_in_which_text_stays_text(command, leiden, write):
    command("restore", "-i", leiden, "-o", "out.html")
    page = Path("out.html").read_text("utf-8")
    assert (page.count("<article "), "<h2>=1+1 " in page, "48 is the likeliest sign (10.8%)" in page) == (7, True, True)
    command("restore", "-i", write("a.csv", "id,text\n<img>,267 ? <script>\nB,8 ?"), "-o", "bad.html", status=2)
    page = Path("bad.html").read_text("utf-8")
    assert (page.count("<article "), "<img>" in page, page.count("<script>")) == (2, False, 1)


def test_a_workbook_from_plain_text_has_its_bad_rows_and_reads_back(command, write):
    command("restore", "-i", write("a.txt", "267 99 ? 342\n8 \x07 999"), "-o", "out.xlsx", status=2)
    header, good, bad = openpyxl.load_workbook("out.xlsx")["Texts"].values
    assert header[:4] == ("id", "text", "state", "reading")
    assert good[:4] == ("1", "267 99 ? 342", "signs lost", "267 99 [48] 342")
    assert (bad[1:3], "line 2" in bad[header.index("remarks")]) == (("8 _x0007_ 999", "could not be read"), True)
    command("generate", "-o", "drawn.xlsx")
    assert ip.read_corpus("drawn.xlsx") == ip.load_model().sample(10)


@pytest.mark.parametrize(
    ("training", "flags", "text", "written"),
    [
        ("267 99 48 342", (), "M267-?-*48-342", "M267-[99]-48?-342"),
        ("267 99 48 342", ("--direction", "reversed"), "342 ? ? 267", "342 [48 99] 267"),
        ("267 99 48 342", (), "267 [7] / 7? 342?", "267 [99] / [48] 342?"),
        ("267 99 48 342", (), "267-[..]-342", "267-[99 48]-342"),
        ("+740-100-220+", (), "+740/000-220+", "+740/[100]-220+"),
        ("M1 |M2+M3| 1(N01)", (), "1. M1# x , 1(N01)", "M1# [|M2+M3|] 1(N01)"),
        ("αβγδ", ("--separator", "characters"), "α[..]δ\u0323", "α[βγ]δ\u0323"),
    ],
)
def test_a_reading_in_the_user_s_notation_and_direction(command, write, training, flags, text, written):
    command("train", write("a.txt", f"{training}\n" * 3), "-o", "m.safetensors", *flags * ("characters" in flags))
    printed = command("restore", text, "--model", "m.safetensors", "--as-written", "--format", "jsonl", *flags)
    assert json.loads(printed.out)["readings"][0]["written"] == written


@pytest.mark.parametrize(
    "arguments", ["restore ? -o a.docx", "restore ? -o a.xyz", "score 8 -o a.html", "generate -o a.ods"]
)
def test_an_ending_that_is_not_written_is_refused(command, arguments):
    assert "cannot be written as" in command(*arguments.split(), status=2).err
    assert not list(Path().iterdir())


@pytest.mark.parametrize(
    ("flags", "text", "written"),
    [
        (["--notation=leiden"], "a-du gra ku-[.]", "a-du gra ku-[ro]"),
        (["--notation=leiden"], "a-du [- - -] ku-ro", "a-du [gra] ku-ro"),
        (["--notation=leiden"], "]-du gra? ku-[ro]", "[a]-du gra? ku-[ro]"),
        (["--notation=leiden"], "a-du ?{0,1}-gra ku-ro", "a-du gra ku-ro"),
        (["--notation=leiden", "--direction=reversed"], "ro-ku gra [.]-a", "ro-ku gra [du]-a"),
        (["--mark=¤=?"], "a-du gra ¤-ro", "a-du gra [ku]-ro"),
        (["--notation=atf"], "1. a-du gra# [ku-ro]", "a-du gra# [ku-ro]"),
        (["--notation=atf"], "1. {a}du!(ro) _gra_ x-ro", "{a}du!(ro) _gra_ [ku]-ro"),
        (["--notation=atf"], "1. [ro-du ...]-ro [(x)]", "[a-du gra ku]-ro"),
        (["--notation=atf"], "1. a-du\n$ broken\n2'. ku-ro", "a-du\n[gra]\nku-ro"),
        (["--notation=atf", "--doubt-weight=0.001"], "1. a-du r[o ku]-ro", "a du [gra] [ku] ro"),
    ],
)
def test_a_reading_keeps_the_editor_s_division_into_words(command, text, flags, written):
    ip.fit(["a-du-gra-ku-ro"] * 5).save("m.safetensors")
    printed = command("restore", text, *flags, "--model=m.safetensors", "--as-written", "--format=jsonl")
    assert json.loads(printed.out)["readings"][0]["written"] == written


def test_a_workbook_records_the_settings_that_repeat_its_figures(command):
    flags = ["--mark", "lost sign=?", "--max-gap", "3", "--doubt-weight", "0.8"]
    command("restore", "267 99 lost sign *342", *flags, "-o", "out.xlsx")
    (settings,) = [
        cell for row in openpyxl.load_workbook("out.xlsx")["About"].values for cell in row if "Settings:" in str(cell)
    ]
    assert sorted(shlex.split(settings)[1:]) == sorted(flags)


def test_a_mark_s_meaning_in_brackets_is_not_taken_for_a_sign(command):
    assert "Write ? for a lost sign" in command("restore", "267 ¤", "--mark", "¤=[.]", status=2).err


def test_a_model_is_not_read_as_a_corpus(command):
    ip.load_model().save("m.safetensors")
    assert "Give it as --model" in command("train", "m.safetensors", "-o", "m.arpa", status=2).err
