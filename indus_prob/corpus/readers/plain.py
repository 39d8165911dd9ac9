"""Plain text: one text a line."""

import re
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from indus_prob.corpus.line_block import LineBlock
from indus_prob.corpus.options import ReadOptions
from indus_prob.corpus.parsing import is_numbered_text
from indus_prob.corpus.readers.source import Contents, Findings, Rows
from indus_prob.notes import Caution

_WIDE_BLANKS = "\xa0\u200b\u3000"
_BLANKS = " \t\x0c\x1a" + _WIDE_BLANKS
_MAX_TITLE_LINES = 5
_SAMPLE_LINES = 50
_LINE_NUMBERS = Caution(
    "the lines begin with consecutive numbers, which were read as signs. "
    "If they are ids, put a tab after each and give --id-column 1."
)


def read_plain(line_blocks: Iterable[LineBlock], options: ReadOptions) -> Contents:
    """Read every line that is not blank, a title or a `#` comment."""
    return Contents(Findings(), _read_blocks(line_blocks, options))


def _read_blocks(line_blocks: Iterable[LineBlock], options: ReadOptions) -> Iterator[Rows]:
    has_comments = options.notation != "none"
    commas_are_signs = options.notation == "none" or options.separator in ("space", "characters")
    blanks = _BLANKS if commas_are_signs else _BLANKS + ","
    lines_before = 0
    comment_count = 0
    is_first = True
    for lines in line_blocks:
        texts: Sequence[str] = lines
        places = np.arange(lines_before + 1, lines_before + len(lines) + 1)
        if lines_before < options.skip_rows or not _are_bare(lines):
            texts = [line.strip(blanks) for line in lines]
            comments = {index for index, text in enumerate(texts) if has_comments and text.startswith("#")}
            comment_count += len(comments)
            unskipped = range(max(options.skip_rows - lines_before, 0), len(texts))
            wanted = [index for index in unskipped if texts[index] and index not in comments]
            texts = [texts[index] for index in wanted]
            places = places[wanted]
        lines_before += len(lines)
        if texts:
            yield _without_titles(Rows(places, texts), options) if is_first else Rows(places, texts)
            is_first = False
    if comment_count:
        note = f"Lines read as comments because they start with #: {comment_count:,}."
        yield Rows(np.zeros(0, np.int64), [], notes=[note])


def _are_bare(lines: LineBlock) -> bool:
    """Say whether there is surely no comment, no blank line and nothing to strip, as in most files."""
    if any(character in lines.text for character in "#" + _WIDE_BLANKS):
        return False
    octets = np.frombuffer(f"\n{lines.text}\n".encode(errors="replace"), np.uint8)
    is_line_end = octets == ord("\n")
    is_blank = (octets <= ord(" ")) | (octets == ord(","))
    return not (is_line_end[1:] & is_blank[:-1]).any() and not (is_line_end[:-1] & is_blank[1:]).any()


def _without_titles(rows: Rows, options: ReadOptions) -> Rows:
    """Turn the titles above the first rows into notes, and warn if the lines seem to be numbered."""
    count = _count_titles(rows.texts, options)
    notes = [f"Read as a title, not a text: {text[:60]!r}." for text in rows.texts[:count]]
    if _have_line_numbers(rows.texts[count : count + _SAMPLE_LINES]):
        notes.append(_LINE_NUMBERS)
    return Rows(rows.places[count:], rows.texts[count:], notes=notes)


def _count_titles(texts: Sequence[str], options: ReadOptions) -> int:
    """Count the lines of words above a body of sign numbers."""
    if options.signs == "open" or options.separator == "characters" or options.notation == "none":
        return 0
    count = 0
    while count < min(len(texts), _MAX_TITLE_LINES) and _is_wordy(texts[count]) and not is_numbered_text(texts[count]):
        count += 1
    body = texts[count : count + _SAMPLE_LINES]
    if not count or len(body) < count or not all(map(is_numbered_text, body)):
        return 0
    return count


def _is_wordy(line: str) -> bool:
    """Say whether words make up over two fifths of a line's letters and digits."""
    if re.match(r"(?:[\d?.*]+[\s,-]+){2}", line):  # a text with a remark after it
        return False
    words = re.findall(r"[^\W\d]{2,}(?!\w)", line)
    return sum(map(len, words)) > 0.4 * len(re.findall(r"\w", line))


def _have_line_numbers(texts: Sequence[str]) -> bool:
    starts = [re.match(r"(\d{1,9})[.:)]?[\s,]+\S", text) for text in texts]
    numbers = [int(start[1]) for start in starts if start]
    return len(numbers) == len(texts) >= 4 and set(np.diff(numbers)) == {1}
