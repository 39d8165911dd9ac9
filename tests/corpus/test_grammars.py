"""The grammars of ATF and Leiden: planted lines come back, and nothing unknown becomes a sign."""

import csv
import re
import unicodedata
from collections import Counter
from pathlib import Path

import numpy as np
import pytest

import indus_prob as ip
from indus_prob.corpus import notations
from indus_prob.corpus.gaps import BREAK, LOST_PASSAGE, LOST_SIGN, Gap, LineBreak
from indus_prob.corpus.notations.style import Style
from indus_prob.corpus.options import ReadOptions
from indus_prob.corpus.parsing import parse

FAULTS = Path(__file__).parents[1] / "faults"
EDGE = Gap(0, 5)
pytestmark = pytest.mark.filterwarnings("ignore::indus_prob.CorpusWarning")


def doubtful(sign):
    return Gap(choices=(sign,), doubtful=True)


# Each construct as it is written and as it is meant, where A and B stand for signs.
MEANINGS = {"A": "A", "B": "B", "*A": doubtful("A"), "*B": doubtful("B"), "=A": Gap(supplied="A")}
MEANINGS |= {"=B": Gap(supplied="B"), "?": LOST_SIGN, "...": LOST_PASSAGE, "edge": EDGE, "/": BREAK}
MEANINGS |= {"0-1": Gap(0, 1), "3-5": Gap(3, 5), "4": Gap(4, 4), "A|B": Gap(choices=("A", "B"))}
ATF = {
    **dict.fromkeys(["A-B", "A.B", "A+B", "A:B", "A--B", "{A}B", "A{+B}", "_A B_", "A , B", "A ,!sv B"], "A B"),
    **dict.fromkeys(["A & B", "A = B", "A;-B", "A // B", "{{A B}}", "{(A B)}", "A-<<B>>", "%sux A %a/n B"], "A B"),
    **dict.fromkeys(["A*", "$A", "~A", "A^1^", "A$1", "A<(B)>", "A ($ blank $)", "A (#a note#)", "A [o]"], "A"),
    **dict.fromkeys(["A#", "A?", "A!", "A#?", "A!(KI)", "A!?*(|KA×A|)", "⸢A⸣"], "*A"),
    **dict.fromkeys(["[A-B]", "[A B?]", "<A B>", "[{A}B]", "<(A B)>"], "=A =B"),
    **dict.fromkeys(["x", "X", "n", "n(disz)", "x#", "[x]", "?"], "?"),
    **{"⸢A B⸣": "*A *B", "[A].B": "=A B", "A-[B ...]": "A =B ...", "x#+[x x]": "? ? ?", "[x (x)]": "? 0-1"},
    **{"[...]": "...", "[(...)]": "edge", "A/B": "A|B", "{A#}[B]": "*A =B", "($ broken $)": "..."},
}
NAMED = {
    **dict.fromkeys(["A B", "A-B", "[[A B]]", "{A} B", "⟦A⟧-B", "«A B»", "A (sic) B"], "A B"),
    **dict.fromkeys(["[A B]", "[A-B?]", "<A B>", "(A B)", "⟨A⟩-[B]", "[[[A B]]]"], "=A =B"),
    **dict.fromkeys(["A?", "A (?)", "A\u0323", "⸢A⸣", "*A"], "*A"),
    **dict.fromkeys(["[..]", "[••]", "++", "x x", "[x ?]"], "? ?"),
    **dict.fromkeys(["[...]", "[---]", "[- - -]", "[vestigia]", "[-ca.?-]", "[[---]]"], "..."),
    **{"[c.4]": "3-5", "[3–5]": "3-5", "[-4-]": "4", "[---?]": "edge", "A / B": "A / B", "[A / B]": "=A / =B"},
    **{"A-[B ---]": "A =B ...", "A|B": "A|B"},
}
LETTERS = {
    **dict.fromkeys(["AB", "A(bc) B", "[[AB]]", "〚AB〛", "A{B}", "«AB»", "A(!) B", "A<v=B>", "A() B"], "A B"),
    **dict.fromkeys(["[AB]", "[AB?]", "[A(bc) B]", "<AB>", "\u3008AB\u3009", "[AB(?)]", "[[[AB]]]"], "=A =B"),
    **dict.fromkeys(["A\u0323", "A(?)", "⌜A⌝"], "*A"),
    **{"[---]": "...", "[․․]": "? ?", "++": "? ?", "A/B": "A / B", "A-/B": "A / B", "[A/B]": "=A / =B"},
    **{"[A](bc)": "=A", "[A/]B": "=A / B"},
}
COUNTED = {
    "[c.4]": "3-5",
    "[․․4․․]": "4",
    "[+4+]": "4",
    "[A․․c.4․․B]": "=A 3-5 =B",
    "[ -ca.?- ]": "...",
    "A|B": "A / B",
}
GRAMMARS = {
    "atf": (Style("atf", "space"), ATF, ["ba", "LUGAL", "ša₂", "s,i", "2(disz)", "1/2(asz@c)", "GAN2@t", "M131~e"]),
    "names": (Style("leiden", "hyphen"), NAMED, ["ka", "VIR", "pa₃", "342", "OVIS:m", "𐘀"]),
    "leiden": (Style("leiden", "characters"), LETTERS | COUNTED | {"[...]": "...", "A..B": "A ? ? B"}, "aQβῷ𐌀"),
    "edcs": (Style("edcs", "characters"), LETTERS | {"[3]": "...", "[A3B]": "=A ... =B", "[2]": "? ?"}, "aQβῷ"),
    "edh": (Style("edh", "characters"), LETTERS | {"[------]": "...", "[--]": "? ?", "A?": "*A"}, "aQβῷ"),
    "phi": (Style("phi", "characters"), LETTERS | COUNTED | {"[...]": "? ? ?", "A {²note}²": "A"}, "Ωβῷ"),
}


def draw_line(rng, constructs, signs):
    """Return a line made of some constructs, and the pieces that it means."""
    written, meant = [], []
    for construct in rng.choice(list(constructs), rng.integers(1, 6)):
        names = dict(zip("AB", map(str, rng.choice(list(signs), 2, replace=False)), strict=True))
        written.append(re.sub(r"(?<!×)[AB](?!×)", lambda letter, names=names: names[letter[0]], construct))
        for piece in map(MEANINGS.get, constructs[construct].split()):
            if isinstance(piece, Gap):
                choices = tuple(map(names.get, piece.choices))
                piece = Gap(piece.min_length, piece.max_length, choices, piece.doubtful, names.get(piece.supplied, ""))
            meant.append(names.get(piece, piece))
    return " ".join(written), meant


@pytest.mark.parametrize("grammar", GRAMMARS)
def test_a_drawn_line_gives_its_planted_signs_and_gaps_whole_or_line_by_line(grammar):
    style, constructs, signs = GRAMMARS[grammar]
    rng = np.random.default_rng(0)
    for _ in range(300):
        written, meant = draw_line(rng, constructs, signs)
        assert notations.read(written, style) == meant, written
        lines = [notations.read(line.text, style) for line in notations.split_lines(written, style)]
        assert [piece for line in lines for piece in [BREAK, *line]][1:] == meant, written


@pytest.mark.parametrize("grammar", GRAMMARS)
def test_a_stray_character_changes_nothing_or_brings_a_message(grammar):
    style, constructs, signs = GRAMMARS[grammar]
    rng = np.random.default_rng(0)
    for _ in range(300):
        written, meant = draw_line(rng, constructs, signs)
        place = rng.integers(len(written) + 1)
        spoilt = written[:place] + rng.choice(list("§¶¬→‰¿\x07※⟧⟩")) + written[place:]
        try:
            pieces, cases = notations.transcribe(spoilt, style)
        except ip.InputError:
            continue
        assert pieces == meant or cases, spoilt


@pytest.mark.parametrize("grammar", GRAMMARS)
def test_rows_with_no_mark_read_in_bulk_as_the_grammar_reads_them(grammar):
    style, constructs, signs = GRAMMARS[grammar]
    rng = np.random.default_rng(0)
    plain = [" ".join(rng.choice([*signs, "x", "v", "M" if style.by_letter else "M1"], 3)) for _ in range(50)]
    texts = list(map(str, rng.permutation([*plain, *(draw_line(rng, constructs, signs)[0] for _ in range(50))])))
    corpus = parse(texts, ReadOptions("open", style.separator, notation=style.notation)).corpus
    for index, text in enumerate(texts):
        read = [corpus.signs.signs[code] if code >= 0 else corpus.gaps[~code] for code in corpus.text_codes(index)]
        assert read == [piece for piece in notations.read(text, style) if not isinstance(piece, LineBreak)], text


@pytest.mark.parametrize("grammar", ["atf", "names", "edcs"])
@pytest.mark.parametrize("ending", ["txt", "csv", "tsv", "jsonl", "parquet", "xlsx"])
def test_what_we_write_reads_back_as_the_same_corpus(command, write, grammar, ending):
    style, constructs, signs = GRAMMARS[grammar]
    rng = np.random.default_rng(0)
    lines = [draw_line(rng, constructs, signs)[0] for _ in range(30)]
    if grammar == "atf":
        lines += ["|M218+M288| x , 1(N01)", "($ blank $)"]
        source = write("in.atf", "".join(f"&P{number} = A\n1. {line}\n" for number, line in enumerate(lines)))
    else:
        source = write("in.txt", "\n".join([*lines, "((mulieris)) l"] if style.by_letter else lines))
    command("corpus", source, "--notation", style.notation, "--separator", style.separator, "-o", f"out.{ending}")
    assert ip.read_corpus(f"out.{ending}") == ip.read_corpus(source, notation=style.notation, separator=style.separator)


@pytest.mark.parametrize(
    ("name", "meant"),
    [
        ("atf_after_translation.atf", ["ba ni ku ma ru um"]),
        ("atf_ampersand.atf", ["ba ni ku ma ru"]),
        ("atf_bullet.atf", ["DIŠ ba ni ku ? ma ru"]),
        ("atf_catalogue.txt", ["a na d utu ba *ni um ma ku ru ma ..."] * 2),
        ("atf_dots.atf", ["E2 GAL ba E2 ? ba ? GAL ba E2 ? ba E2 ? ? ba E2 ... ba"]),
        ("atf_gloss.atf", ["ba ni ku ma ru"]),
        ("atf_half.atf", ["*ba *ni *ku ma *ba *ni *ku ma"]),
        ("atf_indent.atf", ["ba ni ku ma"]),
        ("atf_inline.atf", ["? GAL AN *TA KUR ud ud KU ? ?", "a na", "a e i A a b"]),
        ("atf_label.atf", ["ba ni ku ma"]),
        ("atf_lacuna.atf", ["ba ni ... ku ma ... ru ta ... tu zu"]),
        ("atf_marks.atf", ["a na ? ? ba ni ba ni ku ba KU ni ba ni ku d EN ba ba|ku ni"]),
        ("atf_shift.atf", ["ba ni ku"]),
        ("atf_traces.atf", ["ba ni ? ? ? ku ba KU ni"]),
        ("restored_word.csv", ["?{0,5} ka ru mi to", "ka ru ... mi to", "ka ? ru mi ? ? to", "ka ru ... mi to"]),
        (
            "linear_b.csv",
            ["ka ru ... to VIR 1 ?{0,5}", "?{0,5} mi to ?{0,5} VIR 2", "ka ?{0,5} ru to VIR 3", "ka ru ?{0,5} VIR 1"],
        ),
    ],
)
def test_editions_of_named_signs(name, meant):
    assert list(ip.read_corpus(FAULTS / name)) == meant


@pytest.mark.parametrize(
    ("name", "meant"),
    [
        ("edcs.csv", "DMTit...usvix ...GaiusBixit Marcus...fecit"),
        ("edh.csv", "DMTitus...vix ...Gaiusvixit... ...Marcusfecit Titus?ul?((centurio))leg"),
        (
            "leiden_letters.txt",
            "Aur??... Au*c ((mulieris))l vacatio Valerius ...αβ ?{5,5}αβ ?{7,9}αβ ?{12,12}αβ α??β Val????? αβγ ??γ *et "
            "?{3,3}a",
        ),
    ],
)
def test_editions_of_letters(name, meant):
    corpus = ip.read_corpus(FAULTS / name, separator="characters")
    assert [text.replace(" ", "") for text in corpus] == meant.split()


@pytest.mark.parametrize(
    ("notation", "written", "meant"),
    [
        ("edcs", "] / ab [", "?{0,5} a b ?{0,5}"),
        ("edcs", "a]b c[d", "... ? b c ? ..."),
        ("edcs", "3]b (et) |(centuria) [c3", "... b ((centuria)) ? ..."),
        ("leiden", "---]b c[---", "... b c ..."),
    ],
)
def test_a_text_may_open_or_end_inside_a_loss(notation, written, meant):
    assert ip.parse_texts([written], notation=notation, separator="characters")[0] == meant


def test_a_mark_with_two_meanings_is_refused_or_warned_of_until_it_is_settled():
    with pytest.raises(ip.InputError, match="--notation edcs"):
        ip.parse_texts(["Tit[3]us"], notation="leiden", separator="characters")
    with pytest.warns(ip.CorpusWarning, match=r"dashes .*: 3, .* first in line 2\. .*--mark=-=\?"):
        ip.read_corpus(FAULTS / "dashes.csv", separator="characters")
    assert ip.read_corpus(FAULTS / "dashes.csv", separator="characters", marks={"-": "?"})[0].count("?") == 8


@pytest.mark.parametrize("lines", [False, True])
def test_an_error_or_a_warning_in_atf_names_its_line(write, lines):
    head = "&P1 = A\n#atf: lang akk\n@obverse\n1. a-na\n#lem: ana\n\n"
    with pytest.raises(ip.InputError, match=r"line 7: in '2\. ba § ni', '§' \(U\+00A7 SECTION SIGN\) has no meaning"):
        ip.read_corpus(write("a.atf", f"{head}2. ba § ni\n3. ku"), lines=lines)
    with pytest.warns(ip.CorpusWarning, match="Aramaic .*: 1, .* first in line 7"):
        ip.read_corpus(write("a.atf", f"{head}2. %arc )n$\n3. ku"), lines=lines)


def test_what_is_not_atf_is_named():
    with pytest.raises(ip.InputError, match=r"line 5: .* gives a value before its sign"):
        ip.read_corpus(FAULTS / "atf_values.atf")
    with pytest.warns(ip.CorpusWarning, match="name no object .* line 6"):
        ip.read_corpus(FAULTS / "atf_ampersand.atf")


def test_native_marks_stand_among_archaic_numerals():
    model = ip.fit(ip.read_corpus(FAULTS / "roundtrip.atf"))
    texts = [model.restore(text, 1)[0].text for text in ("M001 ? M002 1(N01)", "M001 ? M002# , 1(N01)")]
    assert texts == ["M001 ? M002 1(N01)", "M001 ? *M002 1(N01)"]


def test_the_letters_and_oracc_s_files_agree_with_a_separate_count(data):
    for name, objects in (("cdli-letters.txt", 427), ("oracc", 47)):
        path = data / "editions" / name
        content = "\n".join(
            file.read_text("utf-8-sig") for file in (sorted(path.iterdir()) if path.is_dir() else [path])
        )
        content = re.sub(r"(?ms)^(?:@translation|Primary publication).*?(?=^&|\Z)", "", content)
        numbered = re.findall(r"(?m)^\d\S*\.(?:\s.*)?$", content)
        states = re.findall(r"(?mi)^\$.*(?:broken|missing|illegible|traces|lacuna|gap)", content)
        whole, by_line = ip.read_corpus(path), ip.read_corpus(path, lines=True)
        tokens = Counter(whole.spellings[code] for code in whole.codes)
        assert len(whole) == len(re.findall(r"(?m)^&", content)) == objects
        assert sum(map(int, whole.metadata["lines"])) == (by_line.metadata["line"] != "").sum() == len(numbered)
        assert tokens["..."] + tokens["?{0,5}"] == sum(line.count("...") for line in numbered) + len(states)
        assert all(re.fullmatch(r"[\w'][\w'(),./×@~]*", sign) for sign in whole.signs.signs)


def test_the_latin_edition_agrees_with_a_separate_count(data):
    path = data / "editions" / "edcs-achaia.tsv"
    with path.open(encoding="utf-8", newline="") as handle:
        rows = {row["EDCS-ID"]: row for row in csv.DictReader(handle, delimiter="\t") if row["inscription"]}
    corpus = ip.read_corpus(path, skip_bad_rows=True)
    assert len(corpus) >= 0.97 * len(rows)
    assert all(sign.isalpha() or sign.startswith("((") for sign in corpus.signs.signs)
    for label, text in zip(corpus.ids, corpus, strict=True):
        written = unicodedata.normalize("NFC", rows[label]["inscription"])
        if re.fullmatch(r"(?:[^\[\]]|\[[^\[\]]+\])*", written) and not re.search(r"[|?<]|\d\d", written):
            assert text.count("...") == len(re.findall(r"[36](?=[^\[]*\])", written)), written
            visible = re.sub(r"\[.*?\]|\(.*?\)|[\W\dʼʹ]", "", written)
            assert "".join(filter(str.isalpha, text)) == visible, written
