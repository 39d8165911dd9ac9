"""Files that are easily misread, and the messages for those that cannot be read. Most are in `tests/faults`."""

import bz2
import csv
import json
import lzma
import math
from pathlib import Path

import openpyxl
import pytest
from openpyxl.worksheet.formula import ArrayFormula

import indus_prob as ip

FAULTS = Path(__file__).parents[1] / "faults"
ICIT = ["220 100 740", "033 ? 520", "861 002 176 740", "390 740"]


def read(name, **options):
    return ip.read_corpus(FAULTS / name, **options)


@pytest.mark.parametrize("name", ["icit_three_columns.csv", "icit_five_columns.csv"])
@pytest.mark.parametrize("options", [{}, {"column": "text"}, {"direction": "reversed"}])
def test_icit_is_known_by_its_content_and_turned_once(name, options):
    corpus = read(name, **options)
    assert (list(corpus), corpus.signs.name) == (ICIT, "wells")


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("a.txt", "+740-100-220+\n]520-033+"),
        ("a.tsv", "cisi\tsigns\ticit\nM-1\t3\t+740 100 220+\nM-2\t2\t]520-033+"),
        ("a.json", '["+740-100-220+", "]520-033+"]'),
        ("a.csv", "A,+740-100-220+\nB,]520-033+"),
    ],
)
def test_in_any_container(write, name, content):
    assert list(ip.read_corpus(write(name, content))) == ["220 100 740", "033 520 ?{0,5}"]


def test_and_in_the_whole_table(data):
    assert ip.read_corpus(data / "icit.csv", column="text") == ip.read_corpus("icit")
    corpus = ip.read_corpus("icit")
    assert {"Susa", "Luristan", "Ur"} <= set(ip.clean(corpus, "west_asia=yes").corpus.metadata["site"])


def test_icit_with_two_broken_edges_and_as_a_pattern():
    corpus = ip.parse_texts(["]740-000-390[", "]740-390["])
    assert corpus[0] == "?{0,5} 390 ? 740 ?{0,5}"
    assert [match.id for match in ip.search(ip.parse_texts(["390 740", "002 390 740"], "wells"), "+740-390+")] == ["1"]


def test_a_first_text_with_a_remark_is_no_title(write):
    with pytest.warns(ip.CorpusWarning):
        assert len(ip.read_corpus(write("a.txt", "267 99 342 (Harappa, broken seal)\n391 ? 342"))) == 2


def test_icit_is_not_restored_in_another_list(command):
    assert "--convert mahadevan" in command("restore", "-i", FAULTS / "icit_three_columns.csv", status=2).err


@pytest.mark.parametrize(("line", "message"), list(enumerate(["a dash", "a dash", r"' \| '", "is empty"])))
def test_a_lone_dash_a_bar_and_an_empty_field_are_named(line, message):
    with pytest.raises(ip.InputError, match=message):
        ip.parse_texts([(FAULTS / "dash_pipe.txt").read_text("utf-8").splitlines()[line]])


def test_but_dashes_and_tabs_may_still_separate():
    assert list(ip.parse_texts(["267 - 99 - 342", "267\t\t99\t\t342", "267, 99, 342"])) == ["267 99 342"] * 3
    with pytest.raises(ip.InputError, match="is empty"):
        ip.parse_texts(["267\t99\t\t342"])


def test_leiden_is_read_with_a_note(command):
    corpus = read("leiden.csv")
    assert list(corpus) == ["?{0,5} 267 99 ... 342", *["267 99 ? 342"] * 4, *["267 99 48 342"] * 2]
    assert list(ip.clean(corpus).corpus.ids) == ["H-7"]
    printed = command("restore", "-i", FAULTS / "leiden.csv", "--format", "jsonl")
    editor = json.loads(printed.out.splitlines()[4])["gaps"][0]["editor"]
    assert (editor["sign"], editor["rank"], editor["probability"]) == ("48", 1, pytest.approx(0.108, abs=1e-3))
    assert "Leiden" in printed.err


def test_one_bad_row_does_not_hide_the_notation_of_the_others(command, write):
    printed = command("score", "-i", write("a.txt", "267 x 342\n267 fish 342"), "--format", "jsonl", status=2)
    assert ["error" in json.loads(line) for line in printed.out.splitlines()] == [False, True]


def test_a_restored_sign_is_never_trained_on():
    restored, lost = (ip.fit([f"267 {mark} 342", "8 342"]) for mark in ("[48]", "?"))
    assert restored.log_prob("267 48 342") == lost.log_prob("267 48 342")


def test_an_atf_file_is_one_tablet_with_its_damage():
    corpus = read("tablet.atf")
    assert (corpus.ids, list(corpus)) == (["P000001"], ["M001 *M002 2(N01) ? M003 1(N14) ..."])


def test_an_atf_line_with_no_label_is_named(write):
    with pytest.raises(ip.InputError, match=r"line 4: 'M003' has no label"):
        ip.read_corpus(write("a.txt", "&P1 = A\n@obverse\n1. M001\nM003"))


def test_ivtff_and_epidoc_are_refused_by_name(write):
    with pytest.raises(ip.InputError, match="IVTFF"):
        read("voynich.ivtff.txt", separator="characters")
    tei = '<?xml version="1.0"?><TEI xmlns="http://www.tei-c.org/ns/1.0"><text>a<gap/></text></TEI>'
    for name, content in {"a.xml": tei, "a.csv": "id,text\n1,ab<supplied>c</supplied>"}.items():
        with pytest.raises(ip.InputError, match="EpiDoc"):
            ip.read_corpus(write(name, content))


def test_marks_of_damage_are_damage_or_are_named():
    with pytest.warns(ip.CorpusWarning, match=r"dashes .*'-' \(3\)"):
        read("dashes.txt", separator="characters")
    assert list(read("dashes.txt", separator="characters", notation="leiden")) == ["a b ... c d", "... b c a", "a b c"]
    assert list(read("underdot.txt", separator="characters")) == ["α *β γ", "α β γ"]
    with pytest.warns(ip.CorpusWarning) as caught:
        read("barthel.csv")
    assert all(mark in " ".join(str(warning.message) for warning in caught) for mark in ("'000!'", "'(3'", "'700*'"))


def test_a_question_mark_is_warned_of_and_no_notation_reads_it(write):
    with pytest.warns(ip.CorpusWarning, match="--notation none"):
        read("questions.txt", separator="characters")
    assert read("questions.txt", separator="characters", notation="none").lengths.tolist() == [8, 4, 4]
    phonemes = write("a.txt", "#d *\nh(* D6")
    with pytest.raises(ip.InputError, match="--notation none"):
        ip.read_corpus(phonemes, separator="characters")
    assert ip.read_corpus(phonemes, separator="characters", notation="none").sign_counts().sum() == 8


def test_and_so_the_brent_file(data):
    corpus = ip.read_corpus(data / "brent.txt", separator="characters", notation="none")
    assert (len(corpus), len(corpus.codes), len(corpus.signs), len(corpus.gaps)) == (9790, 95_809, 50, 0)


def test_with_the_separator_space_only_spaces_separate(write):
    assert ip.read_corpus(write("a.txt", "ka , mi,tu ,\n, ka"), separator="space").signs.signs == (",", "ka", "mi,tu")
    assert list(ip.parse_texts(["ka-ru, mi"])) == ["ka-ru mi"]


@pytest.mark.parametrize(
    ("name", "text", "log10"),
    [("comma_sign", "ka mi ,", -1.15), ("non_nfc", "ka mi τ\u03ad", -1.15), ("vertical_tab", "ka mi tu", -1.15)],
)
def test_an_arpa_file_keeps_its_signs(name, text, log10):
    model = ip.load_model(FAULTS / f"{name}.arpa")
    assert model.log_prob(text).item() == pytest.approx(log10 * math.log(10), abs=1e-5)
    assert len(model.signs) == 4 + (name == "vertical_tab")
    assert "-0.1" not in model.signs.ids


def test_a_line_break_is_the_same_in_every_format(write):
    rows = json.loads((FAULTS / "two_lines.json").read_text())
    book = openpyxl.Workbook()
    for row in [["id", "text"], *([*row.values()] for row in rows)]:
        book.active.append(row)
    book.save(workbook := write("a.xlsx", b""))
    for path in (FAULTS / "two_lines.json", write("a.csv", 'id,text\n1,"267 99\n48 342"\n2,267 342'), workbook):
        assert ip.read_corpus(path).metadata["multi_line"].tolist() == ["yes", "no"]


def test_an_array_formula_that_was_never_calculated_is_a_row_error(tmp_path):
    book = openpyxl.Workbook()
    for row in (["id", "text"], ["A", "267 99"], ["B", ArrayFormula("B3", "=CONCAT(B2:B2)")]):
        book.active.append(row)
    book.save(tmp_path / "a.xlsx")
    with pytest.raises(ip.InputError, match=r"row 3: .*never calculated"):
        ip.read_corpus(tmp_path / "a.xlsx")


def test_texts_that_score_far_better_turned_round_are_warned_of(command, write):
    assert "look reversed" in command("restore", "-i", FAULTS / "reversed.csv").err
    assert "Warning" not in command("restore", "-i", FAULTS / "reversed.csv", "--direction", "reversed").err
    assert "Warning" not in command("restore", "-i", FAULTS / "four_seals.csv").err


def test_an_atlas_of_four_texts_warns_at_the_top(command):
    command("run", "experiment=atlas", "corpus=file", f"corpus.path={FAULTS / 'four_seals.csv'}", "output=atlas")
    page = Path("atlas/atlas.html").read_text("utf-8")
    assert page.index("<h1>") < page.index("only 4 lines") < page.index("<form")


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("one_bad_row.txt", "line 2: .*--skip-bad-rows"),
        ("nested.json", "nested in a further object"),
        ("long_line.txt", r"in '….*ab\* \* ka', cannot read '\*'"),
        ("decimal_comma.arpa", "line 6: its numbers have decimal commas"),
        ("empty_terminal.pcfg", "Tail has a terminal that is empty"),
    ],
)
def test_a_message_names_the_cause(name, message):
    with pytest.raises(ip.InputError, match=message):
        (ip.load_model if name.endswith(("arpa", "pcfg")) else ip.read_corpus)(FAULTS / name)


def test_so_does_that_for_a_nul(write):
    with pytest.raises(ip.InputError, match="line 3: it holds a NUL"):
        ip.read_corpus(write("a.csv", "id,text\nA,267 99\nB,267\0 342\n"))


def test_bad_rows_are_passed_over_and_each_is_listed(command, write):
    printed = command("corpus", FAULTS / "one_bad_row.txt", "--skip-bad-rows", "--format", "csv")
    assert ([row["id"] for row in csv.DictReader(printed.out.splitlines())], "skipped line 2" in printed.err) == (
        ["1", "3"],
        True,
    )
    assert command("score", "-i", FAULTS / "one_bad_row.txt", "--skip-bad-rows").out.count("error: ") == 1
    assert "line 22, 23, 24." in command("corpus", write("a.txt", "1 2\n" + "1-\n" * 23), "--skip-bad-rows").err


@pytest.mark.parametrize(("ending", "module"), [("bz2", bz2), ("xz", lzma)])
def test_bzip2_and_xz_are_read(write, ending, module):
    packed = module.compress(b"A,267 99\nB,8 342")
    assert ip.read_corpus(write(f"a.csv.{ending}", packed)).ids == ["A", "B"]
    with pytest.raises(ip.InputError, match="cut short"):
        ip.read_corpus(write("b", packed[:-8]))


def test_lists_of_tokens_are_texts():
    model = ip.fit([["well-known", ",", "New York"], ("well-known", "cat")])
    assert model.signs.signs == (",", "New_York", "cat", "well-known", "<unk>")
    assert [
        result.readings[0].signs[1]
        for result in model.restore([["well-known", gap, "New York"] for gap in ("?", None)])
    ] == [",", ","]
    assert ip.load_model().log_prob([[267, 99, "48", 342]]) == ip.load_model().log_prob("267 99 48 342")
    with pytest.raises(ip.InputError, match="is not a sign"):
        ip.fit([["a", 1.5]])
