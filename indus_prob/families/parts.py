"""A model inside another is named by its family, or by a mapping with `family` and that family's options."""

from collections.abc import Mapping
from typing import Any

from indus_prob.errors import InputError
from indus_prob.models.registry import option_names


def part_spec(given: object, option: str) -> dict[str, Any]:
    """As a mapping. `option` is what the message calls it."""
    spec = {"family": given} if isinstance(given, str) else given
    if not isinstance(spec, Mapping) or "family" not in spec:
        raise InputError(f'{option} must be a family, such as "hmm" or {{"family": "ngram", "order": 3}}.')
    if spec.get("unseen") == "skip":
        raise InputError("A part that skips unseen signs would flatter the whole model. Leave out unseen=skip.")
    return dict(spec)


def part_options(spec: Mapping[str, Any], seed: int) -> tuple[str, dict[str, Any]]:
    """The family and its options, with this seed unless it has its own."""
    own = {name: value for name, value in spec.items() if name != "family"}
    return spec["family"], {"seed": seed, **own} if "seed" in option_names(spec["family"]) else own
