"""The one record of what a user asks of `restore` or `score`."""

import shlex
from dataclasses import dataclass, field

from indus_prob.corpus.gaps import DEFAULT_DOUBT_WEIGHT
from indus_prob.corpus.options import ReadOptions
from indus_prob.errors import InputError, check_fraction, check_whole
from indus_prob.limits import MAX_READINGS

_SETTINGS = ("group", "doubt_weight", "loss_prior", "coverage", "interval", "samples", "seed")


@dataclass(frozen=True, kw_only=True)
class Request:
    """The flags of `indus-prob restore`. With no `top`, they are those of `score`."""

    input: str | None = None
    """A path or a registered name, or None for texts that were typed in."""
    reading: ReadOptions = field(default_factory=ReadOptions)
    model: str | None = None
    device: str = "cpu"
    memory: int | None = None
    top: int | None = None
    candidates: int | None = None
    doubt_weight: float = DEFAULT_DOUBT_WEIGHT
    loss_prior: float | None = None
    coverage: float | None = None
    calibration: str | None = None
    evidence: str | None = None
    interval: float | None = None
    samples: int = 0
    seed: int = 0
    if_lost: bool = False
    as_written: bool = False
    lone_edges: bool = False
    """Whether `if_lost` assumes a loss only in a text's one gap, as a workbook and a page do by default."""
    group: str | None = None

    def __post_init__(self) -> None:
        if self.top is not None:
            check_whole("--top", self.top, 1, MAX_READINGS)
        if self.memory is not None:
            check_whole("--memory", self.memory, 1)
        if self.coverage is not None:
            check_fraction("--coverage", self.coverage)
        elif self.calibration:
            raise InputError("--calibration serves --coverage. Add --coverage 0.9, or leave it out.")

    def settings(self) -> str:
        """Spell as flags the user's choices that bear on the figures, so that those can be repeated."""
        default = Request()
        chosen = {name: getattr(self, name) for name in _SETTINGS if getattr(self, name) != getattr(default, name)}
        words = []
        for name, value in (self.reading.given() | chosen).items():
            if name == "marks":
                words += [word for mark, meaning in value for word in ("--mark", f"{mark}={meaning}")]
            else:
                words += [f"--{name.replace('_', '-')}", *([] if value is True else [str(value)])]
        return shlex.join(words)
