"""The one record of how texts are to be read, whether they come from a file, a command line or Python."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Any

from indus_prob.corpus.gaps import DEFAULT_MAX_GAP
from indus_prob.corpus.notations import NOTATIONS, marks_are_names
from indus_prob.corpus.notations.marks import checked
from indus_prob.corpus.signs import SIGN_LISTS, Marks, SignList
from indus_prob.corpus.tokens import SEPARATORS
from indus_prob.errors import InputError, check_choice, check_whole
from indus_prob.limits import MAX_GAP_SIGNS

DIRECTIONS = ("reading", "reversed")


@dataclass(frozen=True)
class ReadOptions:
    """What a user can say about some texts. Each field is also a flag, and a key of `corpus` under Hydra.

    An option is settled by the first of these that knows it: the file's format (`Findings.applied_to`), the user, the
    model that will see the texts (`for_model`), and the texts themselves (`parsing.parse`), which a note reports.
    """

    signs: str | None = None
    """The name of the sign list."""
    separator: str = "auto"
    """What divides signs: `space`, `comma`, `hyphen` or `characters`."""
    direction: str | None = None
    """`reading`, or `reversed` if the last sign is written first."""
    column: str | None = None
    """The heading or number of the texts' column, or a range such as `2-9` for one sign in each cell."""
    id_column: str | None = None
    """The heading or number of the ids' column, or `none`."""
    sheet: str | None = None
    """The sheet of a workbook, the list of a JSON object, or the member of an archive."""
    encoding: str | None = None
    """The name of a text encoding, such as `cp1252`."""
    skip_rows: int = 0
    """How many rows to pass over at the top."""
    max_gap: int = DEFAULT_MAX_GAP
    """The most signs in a lost passage or at a broken edge."""
    notation: str | None = None
    """How damage is written: `native`, `leiden` or its dialects `edcs`, `edh` and `phi`, `atf`, `icit` or `none`."""
    skip_bad_rows: bool = False
    """Whether rows that cannot be read are listed and passed over, and not refused."""
    marks: Marks = ()
    """An edition's own marks. They may be given as a mapping to their meanings, or as strings `FROM=TO`."""
    lines: bool = False
    """Whether each line of an object is a text of its own."""

    def __post_init__(self) -> None:
        check_choice("separator", self.separator, SEPARATORS)
        check_whole("--skip-rows", self.skip_rows, 0)
        check_whole("max_gap (--max-gap)", self.max_gap, 1, MAX_GAP_SIGNS)
        if self.signs is not None:
            check_choice("sign list", self.signs, SIGN_LISTS)
        if self.notation is not None:
            check_choice("notation", self.notation, NOTATIONS)
        for name in ("skip_bad_rows", "lines"):
            if not isinstance(getattr(self, name), bool):
                raise InputError(f"{name} must be true or false, not {getattr(self, name)!r}.")
        object.__setattr__(self, "marks", checked(self.marks))
        if self.direction is not None:
            check_choice("direction", self.direction, DIRECTIONS)

    @classmethod
    def of(cls, keywords: Mapping[str, Any]) -> "ReadOptions":
        """Make options from keywords, and refuse a misspelt one with a suggestion."""
        for name in keywords:
            check_choice("reading option", name, [option.name for option in fields(cls)])
        return cls(**keywords)

    def given(self) -> dict[str, Any]:
        """Return the options that differ from their defaults, as values that JSON and Hydra can hold."""
        defaults = vars(ReadOptions())
        given = {name: value for name, value in vars(self).items() if value != defaults[name]}
        return given | ({"marks": [list(pair) for pair in self.marks]} if self.marks else {})

    def for_model(self, signs: SignList) -> "ReadOptions":
        """Fill in what the user left open from a model's signs, so that new texts are read as its corpus was."""
        return replace(
            self,
            signs=self.signs or signs.name,
            separator=signs.separator if self.separator == "auto" else self.separator,
            notation=self.notation or ("native" if marks_are_names(signs.signs) else None),
            marks=(*signs.marks, *self.marks),
        )
