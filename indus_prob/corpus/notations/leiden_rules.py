"""The rules of the Leiden conventions, after Krummrey and Panciera, and of the dialects of EDCS, EDH and PHI.

There are two tables: for texts in which each letter is a sign, and for those whose signs have names.
"""

import re
from functools import cache

from indus_prob.corpus.notations.marks import STAND_INS
from indus_prob.corpus.notations.scanning import SHARED_RULES, compile_rules
from indus_prob.corpus.tokens import DASHES

DIALECTS = ("edcs", "edh", "phi")
DOT_BELOW = "\u0323"

RESTORED = {"[": "]"}
ADDED = {"<": ">", "⟨": "⟩", "\u3008": "\u3009", "\u2039": "\u203a", "(": ")"}
ERASED = {"[[": "]]", "⟦": "⟧", "〚": "〛"}
DOUBTED = {"⸢": "⸣", "⌜": "⌝", "⌈": "⌉", "⸤": "⸥", "⌊": "⌋"}
"""Damaged, corrected by the editor, or known only from an earlier copy."""
KEPT = {"{": "}", "<<": ">>", "«": "»", "⟪": "⟫", "《": "》", "`": "\u00b4"}
"""Superfluous, written over an erasure, or added in antiquity."""
CLOSERS = RESTORED | ADDED | ERASED | DOUBTED | KEPT

_NO_SIGNS = (
    r"\s\x00-/:-@\[-`{-\xa9\xab-\xb1\xb4\xb6-\xb8\xbb\xbf"  # controls, and the punctuation of ASCII and Latin-1
    r"\u2010-\u205e\u2190-\u23ff\u27e6-\u27ef\u2e00-\u2e2e\u3001-\u3003\u3008-\u301f"  # more of it, arrows and brackets
    + STAND_INS
)
_PUNCTUATION = r",;:·∙⋅‧⁚⁝⁞∶⋮'’‘\"“”᾽᾿ʼʹ͵"
_DASH = f"[{DASHES}]"
_FILLER = rf"[.․•…+{DASHES}]"
_PADDING = rf"[ .․•…+{DASHES}]{{0,80}}+"
_ABOUT = r"(?:(?<![^\W\d])(?:circa|ca?)\.? ?|± ?|\+/-|~)"
_PADDING_TO_ABOUT = rf"(?:(?!\+/-)[ .․•…+{DASHES}]){{0,80}}+"
_EXTENTS = {
    "some": rf"{_PADDING_TO_ABOUT}{_ABOUT}\?{_PADDING}",
    "perhaps": rf" ?{_FILLER}{_PADDING}\?(?!\{{){_PADDING}",
    "between": rf"{_PADDING_TO_ABOUT}{_ABOUT}?(?P<least>\d\d?){_DASH}(?P<most>\d\d?)(?!\d){_PADDING}",
    "about": rf"{_PADDING_TO_ABOUT}{_ABOUT}(?P<estimate>\d{{1,3}}+)(?: {_DASH} (?P<upper>\d\d?))?{_PADDING}",
    "exactly": rf" ?{_FILLER}{_PADDING}(?P<count>\d{{1,3}}+) ?{_FILLER}{_PADDING}",
}
"""How long a loss is: `[-ca.?-]`, `[---?]`, `[3-5]`, `[c.4]` and `[..5..]`."""
_AFTER_OPENER = r"(?<=[\[⟦〚<⟨(])"
_BEFORE_CLOSER = r"(?=[\]⟧〛>⟩)])"
_VACAT = r"vac(?:at(?![\[(]?\w)|\.)"
_LOSS_WORDS = r"(?:vestigia|vest\.|lacuna|traces|deest|(?:sup|inf)\. ?mut\.|mutila)"


def _either(brackets: list[str]) -> str:
    return "|".join(map(re.escape, sorted(brackets, key=len, reverse=True)))


_REMARKS = {"remark": r"\((?:sic!?|!)\)", "doubt": r"\(\?\)"}
_BRACKETS = {"opening": _either(list(CLOSERS)), "closing": _either(list(CLOSERS.values()))}
_LOSSES = {
    "traces": r"[․•]++|(?<=\[)·++(?=\])",
    "dots": r"\.(?: ?\.)*+",
    "passage": r"…|(?<![^\s\[/])\$(?![^\s\]/])|(?<![^\s\[/])&(?![^\s\]/])",
}


def name_pattern(separator: str) -> str:
    """Return the pattern of a sign's name. Punctuation stands only inside one, and only if it divides no signs."""
    inner = "+.:~@_&'’" + {"hyphen": "", "comma": DASHES}.get(separator, f",{DASHES}")
    return rf"['’]?[^{_NO_SIGNS}]++(?:[{inner}][^{_NO_SIGNS}]++)*+['’]?"


@cache
def rules(notation: str, separator: str, in_brackets: bool) -> re.Pattern[str]:
    """Compile the rules that hold inside or outside the brackets of a loss."""
    table = _letter_rules(notation, in_brackets) if separator == "characters" else _sign_rules(separator, in_brackets)
    return compile_rules(SHARED_RULES | table)


def _sign_rules(separator: str, in_brackets: bool) -> dict[str, str]:
    name = name_pattern(separator)
    # A number may be a sign, so it is a length only if it fills its brackets.
    extents = {rule: f"{_AFTER_OPENER}{pattern}{_BEFORE_CLOSER}" for rule, pattern in _EXTENTS.items()}
    return {
        **(extents if in_brackets else {}),
        **_REMARKS,
        "blank": rf"\({_VACAT}\)|(?<!\w){_VACAT}",
        "loss_word": rf"(?<!\w){_LOSS_WORDS}(?!\w)",
        "label": r"(?<!\S)\.(?:\d{1,2}[a-zA-Z]?|[a-zA-Z])(?=\s)",
        "line": r"/++|(?<!\S)\|++(?!\S)|\n",
        **_BRACKETS,
        **_LOSSES,
        "dashes": rf"{_DASH}(?: ?{_DASH})++|(?<![^\s,\[]){_DASH}(?![^\s,\]])",
        "crosses": r"\++(?!\w)|x\??(?![^\s,\])>}⸣/(\[-])" + ("" if separator == "hyphen" else "(?!-)"),
        "name": rf"(?:\*|\?=)?{name}(?:\|{name})*+(?:\?(?!\{{))?",
        "query": r"\?",
        "hyphen": _DASH,
        "divider": r"[^\S\n]++" if separator == "space" else r"[^\S\n]++|,(?! *,)",
    }


def _letter_rules(notation: str, in_brackets: bool) -> dict[str, str]:
    has_numbers = in_brackets or notation in DIALECTS
    letter = rf"[^{_NO_SIGNS}{_PUNCTUATION}{'0-9' if has_numbers else ''}]"
    word = r"[\w ?!.\u0300-\u036f]{0,40}+"
    table = {
        **(_EXTENTS if in_brackets and notation != "edcs" else {}),
        **_REMARKS,
        "blank": rf"[({{]{_VACAT}[\w .]{{0,20}}[)}}]|(?<![\w\])]){_VACAT}(?: ?\d++)?",
        "loss_word": rf"(?<=\[){_LOSS_WORDS}(?=\])|\({_LOSS_WORDS}\)",
        "symbol": rf"\(\({word}\)\)",
        "round": rf"\((?:[\w ?!.{DASHES}{_PUNCTUATION}\u0300-\u036f]){{0,200}}+\)",
        "correction": rf"<{word}=",
        "runs_on": rf"(?<=[^\s\[{DASHES}])[-=] *+(?=[/|\n])",
        "line": r"/++|\|++|\n",
        **_BRACKETS,
        "full_stop": r"(?<=[\w\])])\.(?![\w.]| \.)" if not in_brackets or notation == "phi" else "(?!)",
        **_LOSSES,
        "punctuation": f"[{_PUNCTUATION}]",
        "dashes": rf"{_DASH}(?: ?{_DASH})*+",
        "crosses": r"\++",
        "native_letter": rf"(?:\*|\?=){letter}[\u0300-\u036f]*+",
        "letters": f"{letter}++",
        "number": "[0-9]++",
        "query": r"\?",
        "divider": r"[^\S\n]++",
    }
    if notation in ("edcs", "edh"):
        table["symbol"] += rf"|\|(?:\({word}\))?"
    if notation == "phi":
        table["remark"] += r"|\{[²³⁴⁵⁶⁷⁸⁹]{1,2}[^{}]{0,200}+\}[²³⁴⁵⁶⁷⁸⁹]{0,2}"
        table["blank"] += r"|(?<!\w)v++\.?(?!\w)"
        table["crosses"] += "|#⁷(?![⁰¹²³⁴-⁹])"
    return table
