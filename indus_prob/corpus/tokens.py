"""Cutting texts into tokens, without a Python object for each token."""

import re
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from indus_prob.arrays import Ints, offsets_of
from indus_prob.corpus.line_block import LineBlock, as_lines, packed

SEPARATORS = ("auto", "hyphen", "comma", "space", "characters")
DASHES = r"\-\u2010-\u2015\u2212"
SEPARATING = {"hyphen": re.compile(rf"[\s,{DASHES}]+"), "comma": re.compile(r"[\s,]+"), "space": re.compile(r"\s+")}
LOOSE_HYPHEN, LONE_DASH, LONE_BAR, EMPTY_FIELD = "?hyphen", "?dash", "?bar", "?empty"
"""Tokens that stand for a separator which separates nothing. It often marks damage, so the parser refuses them."""

SYMBOL = r"\(\(\w{1,40}\)\)"
"""The name of a symbol among letters, such as `((centurio))`. It counts as one character."""

_BLOCK_CHARACTERS = 2**18
_PADDING = b" " * 8
_HASH_BITS = 14
_HASH_FACTOR = np.uint64(0x9E3779B97F4A7C15)
_BYTE_MASKS = np.array([2 ** (8 * n) - 1 for n in range(9)], np.uint64)

_INVISIBLE = re.compile("[\u00ad\u200b\u200e\u200f\u202a-\u202e\u2060\u2066-\u2069\ufeff]")
_OTHER_SPACE = re.compile(r"[^\S\n ]")
_SPACED_RANGE = re.compile(r"\?\{ *(\d+) *(?:(,) *(\d+) *)?\}")
_SPACED_BAR = re.compile(r"(?<!\\) *\| *")
_LONE_BAR = re.compile(r"(?<!\S)\|+(?!\S)")
_EMPTY_FIELD = re.compile(r"(?<=[^\s,\\]) *,( *,)+(?= *[^\s,])")
_EMPTY_TAB = re.compile(r"(?m)^(?=.*\S\t\S)(.*?\S)\t\t+(?=\S)")
_LONE_DASH = re.compile(rf"(?<=\S) +[{DASHES}] +(?=\S)")
_SPACED = re.compile(rf"[^\s{DASHES}]\s+[^\s{DASHES}]|\S[{DASHES}]\S")
_COMMA = re.compile(r"\?\{\d+,\d+\}|\\.|(,)")
_HYPHEN = re.compile(r"\\.|([-\u2010-\u2015\u2212])")
_LOOSE_HYPHEN = re.compile(r"(?m)^[ \t]*{0}|(?<!\\){0}[ \t]*(?:{0}|$)".format(r"[-\u2010-\u2015\u2212]"))
_ONE_CHARACTER = rf"(?:{SYMBOL}|\\\S|\S)"
_CHARACTER = re.compile(rf"\?\{{[\d,]*\}}|\.\.\.|\?={_ONE_CHARACTER}|\?|\*?{_ONE_CHARACTER}(?:\|{_ONE_CHARACTER})*")


class Tokens(NamedTuple):
    """Texts as indices into their distinct tokens."""

    spellings: list[str]
    """The distinct tokens."""
    codes: Ints
    """`[tokens]`: each token's place in `spellings`, text after text."""
    lengths: Ints
    """`[texts]`: how many tokens each text has."""


def tokenize(texts: Sequence[str], separator: str) -> Tokens:
    """Split every text, and number the distinct tokens."""
    code_of_token: dict[bytes, int] = {}
    codes: list[Ints] = [np.zeros(0, np.int32)]
    lengths: list[Ints] = [np.zeros(0, np.int64)]
    for block in _blocks(texts):
        # The padding lets eight bytes be read from the start of any token.
        data = b"\n" + _spaced(block, separator).encode(errors="replace") + b"\n" + _PADDING
        octets = np.frombuffer(data, np.uint8)[: -len(_PADDING)]
        blanks = np.flatnonzero(octets <= ord(" "))
        starts = blanks[:-1] + 1
        sizes = blanks[1:] - starts
        tokens_before_line: Ints = np.flatnonzero(octets.take(blanks) == ord("\n"))
        if not sizes.all():  # two blanks in a row have no token between them
            is_token = sizes > 0
            tokens_before_line = offsets_of(is_token)[tokens_before_line]
            starts, sizes = starts[is_token], sizes[is_token]
        codes.append(_token_codes(data, starts, sizes, code_of_token))
        lengths.append(np.diff(tokens_before_line))
    return Tokens([token.decode() for token in code_of_token], np.concatenate(codes), np.concatenate(lengths))


def _blocks(texts: Sequence[str]) -> Iterator[str]:
    """Yield the texts with one on each line, in blocks that fit the processor's cache."""
    texts = packed(texts)
    lines = as_lines(texts if isinstance(texts, LineBlock) else [text.replace("\n", " ") for text in texts])
    start = 0
    while (end := lines.find("\n", start + _BLOCK_CHARACTERS)) >= 0:
        yield lines[start:end]
        start = end + 1
    if texts:
        yield lines[start:]


def split_tokens(line: str, separator: str) -> list[str]:
    """Split one line, as `tokenize` does."""
    return re.findall(r"[^\x00- ]+", _spaced(line, separator))


def with_texts(tokens: Tokens, texts: Mapping[int, Sequence[str]]) -> Tokens:
    """Put the tokens of some texts, given in order of index, in the place of texts that are empty."""
    code_of_token = {spelling: code for code, spelling in enumerate(tokens.spellings)}
    added = [code_of_token.setdefault(token, len(code_of_token)) for text in texts.values() for token in text]
    indices = np.array(list(texts), np.int64)
    lengths = tokens.lengths.copy()
    lengths[indices] = list(map(len, texts.values()))
    places = np.repeat(tokens.lengths.cumsum()[indices], lengths[indices])
    return Tokens(list(code_of_token), np.insert(tokens.codes, places, added), lengths)


def _spaced(lines: str, separator: str) -> str:
    """Rewrite lines so that ASCII white space, and nothing else, separates tokens."""
    if "\t" in lines and "\t\t" in lines and separator in ("hyphen", "comma"):
        lines = _EMPTY_TAB.sub(rf"\1 {EMPTY_FIELD} ", lines)
    lines = normalised(lines)
    if "{" in lines:
        lines = _SPACED_RANGE.sub(r"?{\1\2\3}", lines)
    if separator == "characters":
        return "\n".join(" ".join(characters(line, _CHARACTER)) for line in lines.split("\n"))
    if "|" in lines and "\\" not in lines:
        lines = _SPACED_BAR.sub("|", _LONE_BAR.sub(LONE_BAR, lines))
    plain = lines.isascii() and "\\" not in lines
    if "," in lines and separator != "space":
        if ",," in lines or ", ," in lines:
            lines = _EMPTY_FIELD.sub(f" {EMPTY_FIELD} ", lines)
        lines = lines.replace(",", " ") if plain and "{" not in lines else _COMMA.sub(_blank_separator, lines)
    if separator == "hyphen" and ("-" in lines or not lines.isascii()):
        lines = _LOOSE_HYPHEN.sub(f" {LOOSE_HYPHEN} ", lines)
        if " - " in lines or not lines.isascii():
            lines = "\n".join(map(_with_lone_dashes, lines.split("\n")))
        lines = lines.replace("-", " ") if plain else _HYPHEN.sub(_blank_separator, lines)
    return lines


def normalised(text: str) -> str:
    """Compose a text (NFC), make its spaces plain, and drop the characters that only steer its display."""
    return text if text.isascii() else _OTHER_SPACE.sub(" ", _INVISIBLE.sub("", unicodedata.normalize("NFC", text)))


def _with_lone_dashes(line: str) -> str:
    """Mark each spaced dash, unless the line has no other separator, so that the dashes divide its signs."""
    return _LONE_DASH.sub(f" {LONE_DASH} ", line) if _SPACED.search(line) else line


def _blank_separator(match: re.Match[str]) -> str:
    """Replace a separator with a space, and leave one that is escaped or inside a range."""
    return " " if match[1] else match[0]


def characters(line: str, unit: re.Pattern[str] = re.compile(r"\S")) -> list[str]:
    """Split a line into its characters, or into the matches of `unit`."""
    tokens: list[str] = []
    for token in unit.findall(line):
        if tokens and unicodedata.category(token[0]).startswith("M"):  # an accent stays on its letter
            tokens[-1] += token
        else:
            tokens.append(token)
    return tokens


def _token_codes(data: bytes, starts: Ints, sizes: Ints, code_of_token: dict[bytes, int]) -> Ints:
    """Return the code of each token, adding new ones to `code_of_token`.

    A token of up to eight bytes is one integer, so a small table with multiplicative hashing finds the equal ones.
    Long tokens, and those that lose their slot to another, are looked up one at a time.
    """
    words = np.ndarray(len(data) - 7, "<u8", data, strides=(1,))[starts]
    words &= _BYTE_MASKS.take(sizes, mode="clip")
    words[sizes > 8] = 0
    slots = ((words * _HASH_FACTOR) >> np.uint64(64 - _HASH_BITS)).view(np.int64)
    table = np.zeros(2**_HASH_BITS, "<u8")
    table[slots] = words
    used = np.flatnonzero(table)
    slot_codes = np.zeros(len(table), np.int32)
    slot_codes[used] = [
        code_of_token.setdefault(token, len(code_of_token)) for token in table[used].view("S8").tolist()
    ]
    codes = slot_codes.take(slots)
    missed = np.flatnonzero((table.take(slots) != words) | (words == 0))
    places = zip(starts[missed].tolist(), sizes[missed].tolist(), strict=True)
    codes[missed] = [code_of_token.setdefault(data[start : start + size], len(code_of_token)) for start, size in places]
    return codes
