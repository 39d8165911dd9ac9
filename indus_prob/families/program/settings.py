"""The options that every program takes, beside the keywords of its own function."""

import math
from dataclasses import asdict, dataclass
from numbers import Real
from typing import Any

from indus_prob.errors import InputError, check_choice, check_whole

INFERENCES = ("map", "svi", "nuts")
YIELDING = ("by", "batch_size")
"""A function may have a keyword of its own with one of these names, and then lacks that setting."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Settings:
    """How the posterior is found, and how much of it is kept."""

    inference: str = "svi"
    """`map` for the posterior's mode, `svi` for a variational fit, or `nuts` for Hamiltonian Monte Carlo."""
    guide: Any = None
    """For svi: the name of one of Pyro's automatic guides, or a function. None is the program's own, or AutoNormal."""
    steps: int = 800
    """The steps of Adam, for map and svi."""
    learning_rate: float = 0.1
    """Adam's rate. Over the last two fifths of the steps it falls to a fiftieth."""
    chains: int = 2
    """The number of chains of NUTS."""
    warmup: int = 200
    """The steps of each chain that adapt it, and are thrown away."""
    tree_depth: int = 8
    """A step of NUTS takes at most 2 to this power gradients."""
    draws: int = 100
    """How many draws to take from the guide, or in each chain."""
    kept: int = 200
    """At most so many draws, evenly spaced, are averaged to score and restore."""
    seed: int = 0
    """The seed of everything random."""
    by: Any = None
    """A column of metadata, such as `site`. The function then takes `groups`, and returns a distribution for each."""
    batch_size: Any = None
    """For map and svi: how many texts each step looks at. None takes all."""

    def __post_init__(self) -> None:
        check_choice("inference", self.inference, INFERENCES)
        for name, least in (("steps", 1), ("chains", 1), ("warmup", 0), ("tree_depth", 1), ("draws", 1), ("kept", 1)):
            check_whole(name, getattr(self, name), least)
        if self.inference == "nuts":
            check_whole("For R-hat, draws", self.draws, 4)
        if not isinstance(self.learning_rate, Real) or not 0 < float(self.learning_rate) < math.inf:
            raise InputError(f"learning_rate must be a number above 0, not {self.learning_rate!r}.")

    def __eq__(self, other: object) -> bool:
        """Compare by value. A model from a file has no function, and so a class of options of its own."""
        return isinstance(other, Settings) and asdict(self) == asdict(other)
