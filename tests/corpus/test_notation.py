"""The notation, sign lists, and the tokeniser."""

import pytest
from hypothesis import example, given
from hypothesis import strategies as st

import indus_prob as ip
from indus_prob.corpus.gaps import escape
from indus_prob.corpus.tokens import tokenize

number = st.integers(1, 417)
sign = st.tuples(number, st.sampled_from(["{}", "M{}", "MSg{}", "msg{:03}", "{:03}"])).map(
    lambda s: (s[1].format(s[0]), str(s[0]))
)
gap = st.sampled_from(
    [
        ("?", "?"),
        ("...", "..."),
        ("0", "..."),
        ("MSg0", "..."),
        ("…", "..."),
        ("?{0,3}", "?{0,3}"),
        ("?{ 1, 2 }", "?{1,2}"),
        ("?{1}", "?"),
    ]
)
doubt = sign.map(lambda s: (f"*{s[0]}", f"*{s[1]}"))
choice = st.lists(sign, min_size=2, max_size=3, unique_by=lambda s: s[1]).map(
    lambda s: tuple(map("|".join, zip(*s, strict=True)))
)


@given(
    st.lists(st.lists(sign | gap | doubt | choice, min_size=1), min_size=1),
    st.sampled_from([" ", "\t", ",", ", ", "-", "\xa0", " – "]),
)
@example([[("?", "?"), ("?{0,3}", "?{0,3}")]], " – ")
def test_every_spelling_reads_as_the_standard_one(texts, separator):
    corpus = ip.parse_texts([separator.join(written for written, _ in text) for text in texts], "mahadevan")
    assert list(corpus) == [" ".join(standard for _, standard in text) for text in texts]
    assert ip.parse_texts(list(corpus), "mahadevan") == corpus


@given(st.lists(st.text("ab?*|\\,.-#{}é𐘀", min_size=1, max_size=12), min_size=1, max_size=6))
def test_any_name_survives_escaping(names):
    corpus = ip.parse_texts([" ".join(map(escape, names))], "open", "space", "native")
    assert [corpus.signs.signs[code] for code in corpus.codes] == names


def test_an_escaped_mark_is_no_sign_of_atf():
    assert ip.parse_texts([r"\#-a"], "open", "space").signs.signs == ("#-a",)


@given(st.text("0123456789?*|{},.- \\Mx", max_size=20), st.sampled_from([None, "mahadevan", "open"]))
@pytest.mark.filterwarnings("ignore::indus_prob.errors.CorpusWarning")
def test_noise_is_read_or_refused_but_never_crashes(text, signs):
    try:
        corpus = ip.parse_texts([text], signs)
    except ip.InputError as error:
        assert str(error).startswith("Text 1")
    else:
        assert ip.parse_texts(list(corpus), corpus.signs.name, corpus.signs.separator) == corpus


@given(st.lists(st.text("ab12é𐘀 \t", max_size=30), max_size=20))
def test_the_tokeniser_equals_split(texts):
    spellings, codes, lengths = tokenize(texts, "space")
    assert [spellings[code] for code in codes] == [token for text in texts for token in text.split()]
    assert lengths.tolist() == [len(text.split()) for text in texts]


@pytest.mark.parametrize(
    ("texts", "name", "first"),
    [
        (["267 99 342"], "mahadevan", "267 99 342"),
        (["W740 W2"], "wells", "740 002"),
        (["390 740", "2 740"], "wells", "390 740"),
        (["P324-P1"], "parpola", "P324 P001"),
        (["ka-ru mi", "a b"], "open", "ka-ru mi"),
        (["ka-ru-mi"], "open", "ka ru mi"),
    ],
)
def test_the_list_is_inferred_and_reported(texts, name, first):
    corpus = ip.parse_texts(texts)
    assert (corpus.signs.name, corpus[0]) == (name, first)
    assert any(f"Sign list: {name}" in note for note in corpus.notes)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("267 418", "not in the mahadevan sign list"),
        ("W740", "not in the mahadevan sign list"),
        ("?{3,1}", "can hold no sign"),
        ("?{0,51}", "limit of 50"),
        ("3?42", "cannot read"),
        ("59|", "cannot read"),
        ("267--342", "hyphen has no sign"),
        ("-99-342", "hyphen has no sign"),
        ("99 342 –", "hyphen has no sign"),
        ("1 " * 100_001, "limit of 100,000"),
    ],
    ids=range(10),
)
def test_mistakes_name_the_text(text, message):
    with pytest.raises(ip.InputError, match=f"Text 2 .*{message}"):
        ip.parse_texts(["1", text], "mahadevan")


def test_texts_can_be_parsed_in_the_sign_list_of_a_corpus():
    signs = ip.parse_texts(["abc"], separator="characters").signs
    known, novel = ip.parse_texts(["c?b"], signs=signs), ip.parse_texts(["Ac"], signs=signs)
    assert (known.signs, known.text_codes(0)) == (signs, [2, -1, 1])
    assert (novel.signs.signs, novel.text_codes(0)) == (("a", "b", "c", "A"), [3, 2])
