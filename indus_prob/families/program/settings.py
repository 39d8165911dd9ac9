"""The options that every program takes, beside the keywords of its own function."""

import math
from dataclasses import asdict, dataclass
from numbers import Real
from typing import Any

from indus_prob.errors import InputError, check_choice, check_whole

INFERENCES = ("map", "svi", "nuts")


@dataclass(frozen=True, kw_only=True, eq=False)
class Settings:
    """How the posterior is found, and how much of it is kept."""

    inference: str = "svi"
    guide: Any = None
    """For svi: the name of one of Pyro's automatic guides, or a function. None is the program's own, or AutoNormal."""
    steps: int = 800
    learning_rate: float = 0.1
    chains: int = 2
    warmup: int = 200
    tree_depth: int = 8
    draws: int = 100
    """From the guide, or of each chain."""
    kept: int = 200
    """At most so many draws, evenly spaced, are averaged to score and restore."""
    seed: int = 0

    def __post_init__(self) -> None:
        check_choice("inference", self.inference, INFERENCES)
        for name, least in (("steps", 1), ("chains", 1), ("warmup", 0), ("tree_depth", 1), ("draws", 1), ("kept", 1)):
            check_whole(name, getattr(self, name), least)
        if self.inference == "nuts":
            check_whole("For R-hat, draws", self.draws, 4)
        if not isinstance(self.learning_rate, Real) or not 0 < float(self.learning_rate) < math.inf:
            raise InputError(f"learning_rate must be a number above 0, not {self.learning_rate!r}.")

    def __eq__(self, other: object) -> bool:
        """A model from a file has no function, and so a class of options of its own."""
        return isinstance(other, Settings) and asdict(self) == asdict(other)
