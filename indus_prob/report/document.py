"""What a study gives back: numbers, and sections of prose, tables and figures."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from numbers import Integral, Real
from typing import TYPE_CHECKING, Any

from indus_prob.analysis.intervals import Estimate
from indus_prob.analysis.outcomes import Outcomes
from indus_prob.corpus.display import Signs as Signs
from indus_prob.errors import NotApplicable

if TYPE_CHECKING:
    from indus_prob.report.plots import Canvas

UNDEFINED = "undefined"


@dataclass(frozen=True)
class Table:
    """A table, written as `tables/NAME.csv` with three columns for an estimate. The page has the first `shown` rows."""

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
    """A figure, written as `figures/NAME.png` and `figures/NAME.pdf`. `size` is in inches."""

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
    """The title of each part that could not be made, and the reason."""
    pages: dict[str, str] = field(default_factory=dict)
    """Further HTML files, by name."""
    written: list[str] = field(default_factory=list)
    """Files that the study has put in the folder itself."""
    outcomes: dict[str, Outcomes] = field(default_factory=dict)
    """Some metrics text by text, by which a sweep compares its jobs in pairs."""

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
        """Store an estimate as the three metrics `KEY`, `KEY_low` and `KEY_high`."""
        self.metrics |= dict(zip((key, f"{key}_low", f"{key}_high"), estimate, strict=True))

    def record_outcomes(self, key: str, outcomes: Outcomes, seed: int) -> Estimate:
        """Store a metric as `record` does, keep it text by text for a sweep, and return its estimate."""
        estimate = outcomes.estimate(seed)
        self.record(key, estimate)
        self.outcomes[key] = outcomes
        return estimate


def shown_p(p_value: float, draws: int, tests: int = 1) -> str:
    """Format a Monte Carlo p-value with Bonferroni's correction. The least that `draws` can give is only a bound."""
    adjusted = min(p_value * tests, 1.0)
    is_bound = p_value * (draws + 1) < 1.5 and adjusted < 1
    return f"p {'≤' if is_bound else '='} {adjusted:.2g}"


def shown_percent(estimate: Estimate) -> str:
    """Format a percentage for a sentence, as `39.3% (36.8 to 41.5)`."""
    if math.isnan(estimate.value):
        return UNDEFINED
    value, space, interval = shown(estimate).partition(" ")
    return f"{value}%{space}{interval}"


def in_prose(value: float | Estimate, style: str | None = None, unit: str = "") -> str:
    """Format a number for a sentence, by a format `style` or as `shown` does. NaN is the word `undefined`."""
    if math.isnan(value.value if isinstance(value, Estimate) else value):
        return UNDEFINED
    return (shown(value) if style is None else format(value, style)) + unit


def shown(value: Any) -> str:
    """Format a table's cell: four significant digits, an interval in brackets, and nothing for None or NaN."""
    if value is None:
        return ""
    if isinstance(value, Estimate):
        return _shown_estimate(value)
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, Integral):
        return f"{int(value):,}"
    if isinstance(value, Real):
        return _shown_number(float(value))
    return str(value)


def _shown_estimate(estimate: Estimate) -> str:
    """Round the value and its bounds to two significant digits of the interval's width."""
    width = estimate.high - estimate.low
    if not math.isfinite(width) or math.isnan(estimate.value):
        return shown(estimate.value)
    decimals = 1 - math.floor(math.log10(width)) if width > 0 else 2
    decimals = min(max(decimals, 0), 6)
    value, low, high = (f"{number:,.{decimals}f}".replace("-", "−") for number in estimate)
    return f"{value} ({low} to {high})"


def _shown_number(number: float) -> str:
    if math.isnan(number):
        return ""
    if number < 0:
        return f"−{_shown_number(-number)}"
    if math.isinf(number):
        return "∞"
    if number >= 1e4 or number == 0:
        return f"{abs(number):,.0f}"
    return f"{number:.2f}" if number >= 10 else f"{number:#.4g}"
