"""`--lines`: each line of an object as a text of its own."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from indus_prob.corpus import notations
from indus_prob.corpus.corpus import Corpus
from indus_prob.corpus.notations import atf
from indus_prob.corpus.notations.scanning import Line
from indus_prob.corpus.notations.style import Style
from indus_prob.errors import InputError


class Division(NamedTuple):
    """Some texts, divided into their lines."""

    lines: list[Line]
    owners: list[int]
    """The index of the text that each line is from."""
    notes: list[str]

    def identify(self, parsed: Corpus, ids: Sequence[str], metadata: dict[str, np.ndarray]) -> Corpus:
        """Give the parsed lines the ids and the metadata of their texts. The lines of one text share an `object_id`."""
        owner_ids = np.array(ids, object)[self.owners]
        labels = [f"{name} {line.label}".strip() for name, line in zip(owner_ids, self.lines, strict=True)]
        columns = {name: column[self.owners] for name, column in metadata.items() if name not in _OF_WHOLE_TEXTS}
        named_objects = columns.get("object_id", owner_ids)
        columns["object_id"] = np.where(named_objects == "", owner_ids, named_objects)
        columns.setdefault("line", np.array([line.label for line in self.lines], object))
        return replace(parsed, labels=np.array(labels, object), metadata=columns)


_OF_WHOLE_TEXTS = ("lines", "multi_line")


def divide(texts: Sequence[str], style: Style) -> Division:
    """Divide texts into lines. One that has no line, or that cannot be read, stays whole."""
    lines: list[Line] = []
    owners: list[int] = []
    lost_passages = 0
    for index, text in enumerate(texts):
        found = []
        with suppress(InputError):  # it is refused when it is parsed
            found = notations.split_lines(text, style)
        if found and style.notation == "atf":
            lost_passages += sum(map(atf.tells_of_loss, text.split("\n")))
        lines += found or [Line("", text)]
        owners += [index] * max(len(found), 1)
    note = f"Losses between the lines, which $ lines report and which are not restored: {lost_passages:,}."
    return Division(lines, owners, [note] if lost_passages else [])
