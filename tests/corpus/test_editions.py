"""Leiden, ATF, ICIT and no notation: what each mark means, and that nothing is lost on the way."""

import bz2
import re
import unicodedata
from collections import Counter

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import indus_prob as ip
from indus_prob.corpus import notations
from indus_prob.corpus.gaps import BLANK, BREAK, LOST_PASSAGE, LOST_SIGN, Gap
from indus_prob.corpus.notations import atf, brackets, icit, native, none
from indus_prob.corpus.notations.style import Style
from indus_prob.corpus.options import ReadOptions
from indus_prob.corpus.parsing import parse


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        *((f"267 {mark} 342", "267 ... 342") for mark in ("[...]", "[---]", "[- - -]", "[…]", "[. . .]", "[—]", "[ ]")),
        *((f"267 {mark} 342", "267 ? 342") for mark in ("[.]", "x", "+", "[x]", "[48]", "[48?]", "(48)", "[?]")),
        *((f"267 {mark} 342", "267 ? ? 342") for mark in ("[..]", "++", "[48 99]", "[48-342]", "[x x]")),
        *((f"267 {mark} 342", "267 ?{3,5} 342") for mark in ("[c.4]", "[ca. 4]", "[3-5]", "[3–5]", "[- - ca. 4 - -]")),
        *((f"267 {mark} 342", "267 *48 342") for mark in ("48?", "48 (?)", "4\u03238", "48\u0323", "⸢48⸣")),
        ("267 [-3-] 342 (sic)", "267 ?{3,3} 342"),
        ("267 [---?] 342", "267 ?{0,5} 342"),
        ("267-[8–12]-[8 12]", "267 ?{8,12} ? ?"),
        ("]267 99", "?{0,5} 267 99"),
        ("] 267 99 [", "?{0,5} 267 99 ?{0,5}"),
        ("267 99[ / ]48", "267 99 ?{0,5} ?{0,5} 48"),
        ("267-[48]-x-342?", "267 ? ? *342"),
        ("267-[...]-342", "267 ... 342"),
        ("267[...]342", "267 ... 342"),
        ("[--- 99] 48", "... ? 48"),
        ("267, [.], 342", "267 ? 342"),
        ("267 [[99]] {48} 59|65 *8 ?{0,2}", "267 99 48 59|65 *8 ?{0,2}"),
        ("M267 [M99] MSg342", "267 ? 342"),
        ("ka-ru [...] mi-tu? [na-ra] x", "ka-ru ... *mi-tu ? ?"),
        ("ka-[...]-ru-[mi]", "ka ... ru ?"),
        ("ku-[ro] pa-i-to [...]", "ku ? pa i to ..."),
    ],
)
def test_leiden_is_known_by_its_marks(written, meant):
    corpus = ip.parse_texts([written])
    assert (corpus[0], any("Leiden" in note for note in corpus.notes)) == (meant, True)


def test_leiden_in_letters():
    corpus = ip.parse_texts(["]αβ\u0323[γδ]ε[..]x+[c.4]"], separator="characters")
    assert corpus[0] == "?{0,5} α *β ? ? ε ? ? x ? ?{3,5}"
    assert [gap.supplied for gap in corpus.gaps if gap.supplied] == ["γ", "δ"]
    latin = ip.parse_texts(["D(is) M(anibus) [..] fe-\ncit (sic)"], separator="characters")
    assert latin[0] == "D M ? ? f e c i t"
    assert not {"γ", "δ"} & set(corpus.signs.signs)


@pytest.mark.parametrize("mark", ["/", " | ", " // ", " vacat "])
def test_a_line_break_in_leiden(write, mark):
    corpus = ip.read_corpus(write("a.txt", f"267 99{mark}48 [.]\n267 342"))
    assert (list(corpus), list(ip.clean(corpus, "multi_line").corpus)) == (["267 99 48 ?", "267 342"], ["267 342"])


@pytest.mark.parametrize(
    ("written", "message"),
    [
        ("267 [99 48", r"bracket \[ has no partner"),
        ("267 99] 48", "bracket ] has no partner"),
        ("267-391-99-336-[.-99-48-211-342", r"no partner in '391-99-336-\[\.-99-48-211'"),
        ("3[42] 99", "inside a sign"),
        ("ku[ro] pa-i-to [...]", "--separator hyphen"),
        ("ka [...] mi=tu", "'=' has no meaning here .* --mark == to drop it"),
        ("267 [59|65]", "a choice of signs"),
        ("267 [59/65]", "a choice of signs"),
        ("267-[8-12]-342", "two signs or a length"),
        ("267 [25-48]", "two signs or a length"),
        ("267-[48]-99-", "a hyphen has no sign"),
        ("267 [c.60]", "limit of 50"),
        ("267 [500]", "not in the mahadevan"),
    ],
)
def test_what_leiden_cannot_mean_is_refused(written, message):
    with pytest.raises(ip.InputError, match=message):
        ip.parse_texts([written], "mahadevan" if written[0].isdecimal() else None, notation="leiden")


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        ("1. M001 M002# , 2(N01)", "M001 *M002 2(N01)"),
        ("3?'. x M131~e? [...] , n(N01) 1(N14)!", "? *M131~e ... ? *1(N14)"),
        ("|M218+M288| |M218+X|#? <M288> [M1 M2] M3,1(N01)", "M218+M288 *M218+X ? ? ? M3 1(N01)"),
        ("s,a-bi {d}utu t,up-pi2", "s\\,a bi d utu t\\,up pi2"),
        ("1. a-na {d}utu# _lugal_ [x] ($ blank $) 3(N01)", "a na d *utu lugal ? 3(N01)"),
    ],
)
def test_atf_is_known_in_any_container(write, written, meant):
    assert list(ip.read_corpus(write("a.csv", f'id,transliteration\nT,"{written}"'))) == [meant]


@pytest.mark.parametrize("texts", [["C# D E", "F# G"], ["x y z", "a x"], ["ṣa ṭa", "ka"], ["ka [mi] tu"], ["a/b c+d"]])
def test_marks_that_could_be_signs_are_read_as_before_with_a_warning(texts):
    with pytest.warns(ip.CorpusWarning, match="--notation"):
        corpus = ip.parse_texts(texts)
    assert list(corpus) == texts
    assert not any("Warning" in note for note in ip.parse_texts(texts, notation="native").notes)


@pytest.mark.parametrize("mark", ["▒", "\ufffd", "\U0001076b", "@obverse", "12.", "lacuna", "__", "ka!", "<ka>"])
def test_what_is_probably_no_sign_is_warned_of_with_its_count(mark):
    with pytest.warns(ip.CorpusWarning, match=re.escape(f"{mark!r} (2)")):
        ip.parse_texts([f"ka {mark} mi", f"tu {mark}"])


@pytest.mark.parametrize(("text", "mark"), [("267 59/65 342", "59/65"), ("ṣa [...] ka", "ṣ")])
def test_a_leiden_mark_with_another_use_is_warned_of(write, text, mark):
    with pytest.warns(ip.CorpusWarning, match=mark):
        ip.read_corpus(write("a.txt", text))


def test_a_model_whose_signs_have_brackets_takes_them_for_signs():
    model = ip.fit(ip.parse_texts(["] a [...]", "a a"], notation="none"))
    assert model.restore("] ? [...]", 1)[0].readings[0].signs == ["]", "a", "[...]"]


def pieces_of(signs, *gaps):
    named = st.builds(lambda sign: Gap(choices=(sign,), doubtful=True), signs) | st.builds(Gap, supplied=signs)
    line = st.lists(signs | named | st.sampled_from([LOST_SIGN, LOST_PASSAGE, *gaps]), min_size=1, max_size=6)
    return lines_of(line)


def lines_of(line):
    return st.lists(line, min_size=1, max_size=3).map(
        lambda lines: [piece for line in lines for piece in [BREAK, *line]][1:]
    )


numbers = st.integers(1, 417).map(str)
names = st.text("abx+[]()/?*|,.-#é𐘀", min_size=1, max_size=4)


@settings(max_examples=200)
@given(
    st.data(),
    st.sampled_from(
        [
            ("hyphen", numbers, " "),
            ("hyphen", numbers, "-"),
            ("space", names, " "),
            ("characters", st.sampled_from("αβx+[?"), ""),
        ]
    ),
)
def test_leiden_survives_being_written_and_read(data, kind):
    (separator, signs, between), edge = kind, data.draw(st.sampled_from([[], [Gap(0, 5)]]))
    pieces, style = [*edge, *data.draw(pieces_of(signs, Gap(2, 4), Gap(0, 3))), *edge], Style("leiden", separator)
    assert notations.read(brackets.write(pieces, style, [between] * len(pieces)), style) == pieces


@given(pieces_of(names, Gap(0, 3), Gap(choices=("a", "b|"))))
def test_our_own_notation_survives(pieces):
    assert notations.read(native.write(pieces), Style("native", "space")) == pieces


@given(pieces_of(st.sampled_from(["M001", "M131~e", "2(N01)", "M218+M288", "M1+1(N14)", "lugal", "1(N30C)@b"])))
def test_atf_survives(pieces):
    assert notations.read(atf.write(pieces, Style("atf")), Style("atf")) == pieces


@given(lines_of(st.lists(st.sampled_from(["740", "002", LOST_SIGN, BLANK]), min_size=1)), st.booleans(), st.booleans())
def test_icit_survives(pieces, start, end):
    pieces = [Gap(0, 5)] * start + pieces + [Gap(0, 5)] * end
    assert icit.read(icit.write(pieces, Style("icit")), Style("icit")) == pieces


@given(lines_of(st.lists(names | st.just("\\"), min_size=1)))
def test_with_no_notation_every_token_survives(pieces):
    written = none.write(pieces, Style("none", "space"))
    corpus = ip.parse_texts([written], "open", notation="none")
    assert [corpus.signs.signs[code] for code in corpus.codes] == [piece for piece in pieces if piece is not BREAK]


MARKS = {
    "native": r"\\(?=.)|\?\{[\d, ]*\}|\?=|\.\.\.|[?*|…]",
    "leiden": r"\\(?=.)|\?\{[\d, ]*\}|\?=|\[\d+-\d+\]|\[[.-] ?\d+ ?[.-]\]|"
    r"(?<!\S)\.(?:\d\d?[ab]?|[abx])(?=\s)|"  # a line's label
    r"(?<=\w)\(.*?\)|\(!\)|(?<![^\s\[/])\$(?![^\s\]/])|[?*|…\[\](){}<>/.+x\u0323—-]",
    "none": "$^",
}
SEPARATORS = {"space": "", "comma": ",", "hyphen": ",—-", "characters": ""}


@settings(max_examples=600)
@given(
    st.lists(st.sampled_from([*"abβ12 ,-—|/?*.[]()<>{}+x#!$\\\n", "\u0323", "[...]", "?{0,2}", "▒"]), max_size=9).map(
        "".join
    ),
    st.sampled_from(list(MARKS)),
    st.sampled_from(list(SEPARATORS)),
)
def test_no_character_vanishes_but_a_separator_or_a_mark_or_with_a_message(text, notation, separator):
    def counted(written):
        return Counter(re.sub(r"\s", "", unicodedata.normalize("NFD", written)))

    corpus, errors, *_ = parse([text], ReadOptions(signs="open", separator=separator, notation=notation))
    if errors:
        assert len(errors[0].message) > 20
        return
    names_read = []
    for code in corpus.codes:
        names_read += (
            [corpus.signs.signs[code]] if code >= 0 else [*corpus.gaps[~code].choices, corpus.gaps[~code].supplied]
        )
    unmarked = re.sub(MARKS[notation], "", unicodedata.normalize("NFD", text))
    lost = counted(unmarked) - counted("".join(names_read))
    if any("punctuation was read as no sign" in note for note in corpus.notes):
        del lost[","]
    repeats_a_choice = notation != "none" and "|" in text  # a|a is a
    assert set(lost) <= set(SEPARATORS[separator]) or repeats_a_choice
    if notation != "none" and re.search(r"(?<![\\\[(])(\.\.\.|\[\.\.\.\])", text) and "\\" not in text:
        assert corpus.with_gaps[0] or any("..." in sign for sign in corpus.signs.signs)


def test_proto_elamite_agrees_with_a_separate_count(data):
    corpus = ip.read_corpus("proto_elamite")
    lines = bz2.decompress((data / "proto_elamite.atf.bz2").read_bytes()).decode().splitlines()
    numbered = [line.partition(" ")[2] for line in lines if line[:1].isdecimal()]
    words = [word for line in numbered for word in line.replace(",", " ").split()]
    states = [
        line
        for line in lines
        if line[:1] == "$" and any(map(line.__contains__, ("broken", "gone", "traces", "illegible", "not given")))
    ]
    kinds = Counter(corpus.spellings[code][0] if code < 0 else "legible" for code in corpus.codes)
    assert len(corpus) == len(set(corpus.ids)) == sum(line[:1] == "&" for line in lines) == 1467
    assert sum(map(int, corpus.metadata["lines"])) == len(numbered) == 11_013
    unbarred_joins = sum(word.count("+") for word in words if "|" not in word)
    assert len(corpus.codes) == len(words) + unbarred_joins + len(states)
    assert kinds["."] == sum("..." in word for word in words) + sum("?" not in line for line in states)
    unbracketed = [word for line in numbered for word in re.sub(r"(?<!\S)(\[.*?\]|<.*?>)|,", " ", line).split()]
    unbracketed = [part for word in unbracketed for part in ([word] if "|" in word else word.split("+"))]
    read = [word for word in unbracketed if re.match(r"\|?(M\d|\d+\(N|X\+)", word)]
    assert kinds["*"] == sum(bool(re.search("[#?!]", word)) for word in read)
    assert kinds["legible"] + kinds["*"] == len(read)
    part = r"(M\d+|MXXX|X|x|\d+\((N\d+[A-Za-z]?|n)([~@]\w+)*\))([~@]\w+)*"
    assert [sign for sign in corpus.signs.signs if not re.fullmatch(rf"{part}(\+{part})*", sign) or len(sign) < 2] == []
