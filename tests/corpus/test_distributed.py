"""Corpora as they are distributed: declared marks, folders, CDLI's catalogue, and reading line by line."""

import json
import shlex
from pathlib import Path

import pytest

import indus_prob as ip
from indus_prob import limits
from indus_prob.corpus.options import ReadOptions
from indus_prob.runs.job import stamp

FAULTS = Path(__file__).parents[1] / "faults"
TABLET = "&P1 = One\n@tablet\n@obverse\n1. a-na [ba]\n$ rest broken\n@reverse\n@column 2\n1'. x ni\n  ku\n"
pytestmark = pytest.mark.filterwarnings("ignore::indus_prob.CorpusWarning")


@pytest.mark.parametrize(
    ("written", "marks", "meant", "options"),
    [
        ("001-000!-040*-(3-5)!", ["000!=?", "*=", "(3-5)!=?{3,5}"], "1 ? 40 ?{3,5}", {}),
        ("ka lacuna lacunae", ["lacuna=..."], "ka ... lacunae", {}),
        ("END-ka-END-mi-END", ["END="], "ka mi", {}),
        ("ka.mi-ru° ... ?{0,2}", [".= ", "°=*"], "ka mi *ru ... ?{0,2}", {"separator": "hyphen"}),
        ("ka = mi ¤", ["==", "¤=?=ru"], "ka mi ?", {}),
        ("𐘀𐘁\U0001076b𐘂", ["\U0001076b=?{0,5}"], "𐘀 𐘁 ?{0,5} 𐘂", {"separator": "characters"}),
        ("ka-§-[mi §] [...]", ["§=ru"], "ka ru ? ? ...", {}),
        ("1. {d}utu-§ ba¶", ["§=...", "¶=*"], "d utu ... *ba", {}),
        ("+740-???-220+", ["???=?"], "220 ? 740", {"notation": "icit"}),
        ("a ? §", ["§=?"], r"a \? ?", {"notation": "none"}),
    ],
)
def test_a_declared_mark_is_read_in_any_notation(write, written, marks, meant, options):
    assert list(ip.read_corpus(write("a.txt", written), marks=marks, **options)) == [meant]


@pytest.mark.parametrize("marks", [["lacuna"], ["=?"], {"a": "?{3,1}"}, {"a": 1}, 3, [" =?"]])
def test_a_faulty_declaration_is_refused(marks):
    with pytest.raises(ip.InputError, match="--mark"):
        ReadOptions(marks=marks)


def test_the_warning_s_flag_can_be_pasted(command, write):
    path = write("a.txt", "ka lacuna mi\nru ▒ ka")
    advice = command("corpus", path).err
    flags = [word for word in shlex.split(advice.replace("'s", "")) if "=" in word]
    printed = command("corpus", path, "--format", "text", *(f"--mark={flag}" for flag in flags))
    assert (printed.out.splitlines(), "Warning" in printed.err) == (["ka ... mi", "ru ? ka"], False)


@pytest.mark.parametrize("model", ["m.safetensors", "m.arpa"])
@pytest.mark.parametrize("signs", [("ka", "mi"), ("267", "99")])
def test_a_model_remembers_its_marks(command, write, model, signs):
    first, second = signs
    command("train", write("a.txt", f"{first} {second}\n{first} ¤\n"), "--mark", "¤=?", "-o", model)
    printed = command("restore", f"{first}-¤", "--model", model, "--as-written", "--format", "jsonl")
    assert json.loads(printed.out)["readings"][0]["written"] == f"{first}-[{second}]"
    assert ip.load_model(model).restore(f"¤ {second}")[0].text == f"? {second}"


def test_a_tablet_line_by_line(write):
    corpus = ip.read_corpus(write("a.atf", TABLET), lines=True)
    assert dict(zip(corpus.ids, corpus, strict=True)) == {"P1 obverse 1": "a na ?", "P1 reverse column 2 1'": "? ni ku"}
    assert list(corpus.metadata["object_id"]) == ["P1", "P1"]
    assert any("$ lines" in note and note.endswith(": 1.") for note in corpus.notes)


@pytest.mark.parametrize(
    ("written", "meant"),
    [("267 [99 / 48] 342", ["267 ?", "? 342"]), ("]740-100/220+", ["220", "100 740 ?{0,5}"]), ("8 ?\n9", ["8 ?", "9"])],
)
def test_any_notation_line_by_line(write, written, meant):
    corpus = ip.read_corpus(write("a.csv", f'id,site,text\nA,Lothal,"{written}"'), lines=True)
    assert (corpus.ids, list(corpus), list(corpus.metadata["site"])) == (["A 1", "A 2"], meant, ["Lothal"] * 2)
    assert ip.parse_texts([written], lines=True) == corpus


def test_a_bad_line_does_not_cost_the_rest_of_its_tablet(command, write):
    command("train", write("a.atf", TABLET), "--lines", "-o", "m.safetensors")
    flags = ["--lines", "--as-written", "--model", "m.safetensors", "--format", "jsonl"]
    printed = command("restore", "-i", write("b.atf", "&P2 = B\n1. a-[na\n2. a-x\n"), *flags, status=2)
    bad, good = map(json.loads, printed.out.splitlines())
    assert ("line 2" in bad["error"], good["id"], good["readings"][0]["written"]) == (True, "P2 2", "a-[na]")


def test_cdli_s_catalogue_is_metadata(write):
    untransliterated = "Primary publication: None\nRemarks: two\nlines\nTransliteration:\n\n"
    corpus = ip.read_corpus(write("a.txt", untransliterated + (FAULTS / "atf_catalogue.txt").read_text()))
    assert (corpus.ids, list(corpus.metadata["primary_publication"])) == (["X000001", "X000002"], ["Test 1", "Test 2"])
    assert "Catalogue entries with no transliteration, which are left out: 1." in corpus.notes


@pytest.fixture
def folder(tmp_path):
    for name in ("10.atf", "2.atf", "more/3.atf", ".git/4.atf", "README.txt", "list.csv"):
        path = tmp_path / "tablets" / name
        path.parent.mkdir(exist_ok=True)
        path.write_text(TABLET.replace("P1", f"P{path.stem}") if path.suffix == ".atf" else "a b\n")
    return tmp_path / "tablets"


def test_a_folder_or_a_pattern_is_one_corpus(folder):
    with pytest.warns(ip.CorpusWarning, match=r"left out: list\.csv\."):
        corpus = ip.read_corpus(folder)
    assert (corpus.ids, list(corpus.metadata["file"])) == (["P2", "P10", "P3"], ["2.atf", "10.atf", "more/3.atf"])
    assert ip.read_corpus(f"{folder}/*.atf").ids == ["P2", "P10"]
    with pytest.raises(ip.InputError, match="is not in the format of"):
        ip.read_corpus(f"{folder}/*.*")


def test_an_error_in_a_folder_names_its_file_and_line(folder):
    (folder / "more/3.atf").write_text("&P3 = C\n1. a\n2. a]")
    with pytest.raises(ip.InputError, match=r"line 3 of more/3\.atf: "):
        ip.read_corpus(folder)


def test_a_folder_s_files_are_never_written_over_and_a_sweep_sees_them_change(command, folder):
    assert "also an input" in command("corpus", folder, "-o", folder / "list.csv", status=2).err
    config = {"corpus": {"path": f"{folder}/*.atf"}}
    before = stamp(config)
    (folder / "2.atf").write_text("&P2 = B\n1. a")
    assert stamp(config) != before


def test_an_erasure_does_not_make_a_file_json(write):
    assert list(ip.read_corpus(write("a.txt", "[[48]]\n[[99]], 342"))) == ["48", "99 342"]


def test_a_line_just_over_the_limit_is_refused(write):
    with pytest.raises(ip.InputError, match="line 2: the line is over the limit"):
        ip.read_corpus(write("a.txt", f"a b\n{'a' * (limits.MAX_LINE_CHARACTERS + 1)}\na b"))


def test_a_doubtful_sign_does_not_hide_the_hyphens_of_a_reading(command):
    printed = command("restore", "-i", FAULTS / "doubt_separator.csv", "--as-written", "--format", "jsonl")
    assert all(" " not in reading["written"] for reading in json.loads(printed.out.splitlines()[0])["readings"])
