"""What a study gives back: numbers, and sections of prose, tables and figures."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from numbers import Integral, Real
from typing import TYPE_CHECKING, Any

from indus_prob.analysis.intervals import Estimate
from indus_prob.corpus.display import Signs as Signs
from indus_prob.errors import NotApplicable

if TYPE_CHECKING:
    from indus_prob.report.plots import Canvas


@dataclass(frozen=True)
class Table:
    """Becomes `tables/NAME.csv`, in which an estimate is three columns. The page shows the first `shown` rows."""

    name: str
    caption: str
    columns: Sequence[str]
    rows: Sequence[Sequence[Any]]
    shown: int = 40
    synthetic: bool = False
    latex: bool = False
    """Whether it also becomes `tables/NAME.tex`."""


@dataclass(frozen=True)
class Figure:
    """Becomes `figures/NAME.png` and `figures/NAME.pdf`. `size` is in inches."""

    name: str
    caption: str
    draw: "Callable[[Canvas], object]"
    size: tuple[float, float] = (7.0, 3.4)
    synthetic: bool = False


Block = str | Table | Figure


@dataclass
class Section:
    """A heading, and what stands under it. A string is a paragraph."""

    title: str
    blocks: list[Block]


@dataclass
class Report:
    """All the results of one run."""

    title: str
    sections: list[Section] = field(default_factory=list)
    metrics: dict[str, Any] = field(default_factory=dict)
    findings: list[str] = field(default_factory=list)
    """A few sentences, for the top of the page and for the terminal."""
    notes: list[str] = field(default_factory=list)
    left_out: list[tuple[str, str]] = field(default_factory=list)
    pages: dict[str, str] = field(default_factory=dict)
    """Further HTML files, by name."""
    written: list[str] = field(default_factory=list)
    """Files that the study has put in the folder itself."""

    @contextmanager
    def section(self, title: str) -> Iterator[list[Block]]:
        """Yield a list to fill. If the corpus turns out not to allow it, the section is left out with the reason."""
        blocks: list[Block] = []
        try:
            yield blocks
            self.sections.append(Section(title, blocks))
        except NotApplicable as reason:
            self.left_out.append((title, str(reason)))

    def record(self, key: str, estimate: Estimate) -> None:
        """An estimate as three metrics."""
        self.metrics |= dict(zip((key, f"{key}_low", f"{key}_high"), estimate, strict=True))


def shown_p(p_value: float, draws: int, tests: int = 1) -> str:
    """A p-value from so many draws, times so many tests. The least that they can give is only a bound."""
    adjusted = min(p_value * tests, 1.0)
    return f"p {'≤' if p_value * (draws + 1) < 1.5 and adjusted < 1 else '='} {adjusted:.2g}"


def shown_percent(estimate: Estimate) -> str:
    """As `39.3% (36.8 to 41.5)`."""
    value, space, interval = shown(estimate).partition(" ")
    return f"{value}%{space}{interval}"


def shown(value: Any) -> str:
    """A value for reading: four significant digits, and an interval in brackets."""
    if isinstance(value, Estimate):
        bounded = math.isfinite(value.low) and math.isfinite(value.high)
        if not bounded:
            return shown(value.value)
        places = min(max(1 - math.floor(math.log10(value.high - value.low)), 0), 6) if value.high > value.low else 2
        middle, low, high = (f"{number:,.{places}f}".replace("-", "−") for number in value)
        return f"{middle} ({low} to {high})"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, Integral):
        return f"{int(value):,}"
    if isinstance(value, Real):
        number = float(value)
        if not math.isfinite(number):
            return "" if math.isnan(number) else "∞" if number > 0 else "−∞"
        if abs(number) >= 1e4 or not number:
            style = ",.0f"
        elif abs(number) >= 10:
            style = ".2f"
        else:
            style = "#.4g"
        return format(number, style) if number >= 0 else f"−{-number:{style}}"
    return "" if value is None else str(value)
