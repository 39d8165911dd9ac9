"""Plain text: one text a line."""

import re
from collections.abc import Iterable, Iterator

import numpy as np

from indus_prob.corpus.parsing import is_numbered_text
from indus_prob.corpus.readers.source import Rows, Source
from indus_prob.notes import Caution

_BLANKS = " \t,\x0c\x1a\xa0\u200b\u3000"
_MAX_TITLE_LINES = 5


def read_plain(blocks: Iterable[list[str]], source: Source) -> Iterator[Rows]:
    """Every line that is not blank, a title or a `#` comment."""
    done, comments, opened = 0, 0, False
    literal = source.options.notation == "none"
    comment = "\n" if literal else "#"  # no line holds the first
    blanks = _BLANKS.replace(",", "") if literal or source.options.separator in ("space", "characters") else _BLANKS
    for lines in blocks:
        texts = [line.strip(blanks) for line in lines]
        places = np.arange(done + 1, done + len(lines) + 1)
        if not all(texts) or done < source.options.skip_rows or comment in "".join(texts):
            comments += sum(text.startswith(comment) for text in texts)
            first = source.options.skip_rows - done
            kept = [i for i, text in enumerate(texts) if text and text[0] != comment and i >= first]
            texts, places = [texts[i] for i in kept], places[kept]
        done += len(lines)
        if texts and not opened:
            opened, titles = True, _count_titles(texts, source)
            texts, places = texts[titles:], places[titles:]
            _warn_of_line_numbers(texts, source)
        if texts:
            yield Rows(places, texts)
    if comments:
        source.notes.append(f"Lines read as comments because they start with #: {comments:,}.")


def _count_titles(texts: list[str], source: Source) -> int:
    """The lines of words above a body of sign numbers."""
    if source.options.signs == "open" or source.options.separator == "characters" or source.options.notation == "none":
        return 0
    count = 0
    while count < min(len(texts), _MAX_TITLE_LINES) and _is_wordy(texts[count]) and not is_numbered_text(texts[count]):
        count += 1
    body = texts[count : count + 50]
    if not count or len(body) < count or not all(map(is_numbered_text, body)):
        return 0
    source.notes.extend(f"Read as a title, not a text: {text[:60]!r}." for text in texts[:count])
    return count


def _is_wordy(line: str) -> bool:
    if re.match(r"(?:[\d?.*]+[\s,-]+){2}", line):  # a text with a remark after it
        return False
    words = re.findall(r"[^\W\d]{2,}(?!\w)", line)
    return bool(words) and 2 * sum(map(len, words)) > len(re.findall(r"\w", line)) * 0.8


def _warn_of_line_numbers(texts: list[str], source: Source) -> None:
    firsts = [re.match(r"(\d{1,9})[.:)]?[\s,]+\S", text) for text in texts[:50]]
    numbers = [int(match[1]) for match in firsts if match]
    if len(numbers) == len(firsts) >= 4 and set(np.diff(numbers)) == {1}:
        source.notes.append(
            Caution(
                "the lines begin with consecutive numbers, which were read as signs. "
                "If they are ids, put a tab after each and give --id-column 1."
            )
        )
