"""How a source writes its texts."""

from typing import NamedTuple

from indus_prob.corpus.gaps import DEFAULT_MAX_GAP, Gap
from indus_prob.corpus.signs import Marks


class Style(NamedTuple):
    """All that it takes to read a text, or to write a reading back in the same way."""

    notation: str = "native"
    separator: str = "hyphen"
    backwards: bool = False
    """Whether the last sign is written first."""
    max_gap: int = DEFAULT_MAX_GAP
    marks: Marks = ()

    @property
    def broken_edge(self) -> Gap:
        """Return the gap at a broken edge, where it may be that nothing is lost."""
        return Gap(0, self.max_gap)

    @property
    def by_letter(self) -> bool:
        """Say whether each character is a sign."""
        return self.separator == "characters"
