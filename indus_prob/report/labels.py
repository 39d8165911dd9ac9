"""Plain words for the names that configs use. Pages, figures and LaTeX show these; CSV files keep the names."""

import re

_SMOOTHING = {
    "witten_bell": "Witten-Bell",
    "witten_bell_interpolated": "interpolated Witten-Bell",
    "katz": "Katz",
    "kneser_ney": "Kneser-Ney",
    "modified_kneser_ney": "modified Kneser-Ney",
    "add_one": "add-one",
    "maximum_likelihood": "maximum likelihood",
}
_ORDERS = {"1": "unigram", "2": "bigram", "3": "trigram"}
_NAMES = {
    "copies_base": "the base of copies",
    "smoothing.name": "smoothing",
    "corpus.path": "corpus",
    "babylonian": "Late Babylonian",
    "linear_a": "Linear A",
    "proto_elamite": "Proto-Elamite",
    "cmudict:spellings": "English spelling",
    "cmudict:phonemes": "English phonemes",
    "vinca": "Vinča",
    "pictish": "Pictish",
    "indus_bar_seals": "Indus bar seals",
    "asian_emoticons": "Asian emoticons",
    **{name: name.upper() for name in ("ebuds", "m77", "icit", "cisi", "hmm", "pcfg")},
    **{name: name.replace("_", " ") for name in ("barn_stars", "totem_poles", "weather_icons")},
}
_FOOTNOTE_MARKS = " *†"
_METHOD = re.compile(
    rf"(?<![\w=.:/-])({'|'.join(sorted(_SMOOTHING, key=len, reverse=True))})(?:_(\d+))?(?:_rest)?(?![\w=/-])"
)


def plain(text: str) -> str:
    """Replace configs' names in a text by plain words, and leave everything else as it is."""
    name = text.rstrip(_FOOTNOTE_MARKS)
    if name in _NAMES:
        return _NAMES[name] + text[len(name) :]
    group, _, option = text.partition(".")
    if group == "model" and option.isidentifier():
        return option.replace("_", " ")
    return _METHOD.sub(_method, text).replace("mixture_rest", "mixture, with the other lines")


def _method(match: re.Match[str]) -> str:
    """Spell out a name such as `katz_3_rest`."""
    smoothing, order = match.groups()
    words = _SMOOTHING[smoothing]
    if order:
        words += " " + _ORDERS.get(order, f"{order}-gram")
    if match[0].endswith("_rest"):
        words += ", with the other lines"
    return words
