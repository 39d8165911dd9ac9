"""A model inside another is named by its family, or by a mapping with `family` and that family's options."""

from collections.abc import Mapping
from typing import Any

from indus_prob.errors import InputError
from indus_prob.models.registry import option_names


def part_spec(given: object, option: str) -> dict[str, Any]:
    """Check what a user gave for a part, and return it as a mapping. `option` is what a message calls it."""
    spec = {"family": given} if isinstance(given, str) else given
    if not isinstance(spec, Mapping) or not isinstance(spec.get("family"), str):
        raise InputError(f'{option} must name a family, as in "hmm" or {{"family": "ngram", "order": 3}}.')
    if spec.get("unseen") == "skip":
        raise InputError("A part that skips unseen signs would flatter the whole model. Leave out unseen=skip.")
    return dict(spec)


def part_options(spec: Mapping[str, Any], seed: int) -> tuple[str, dict[str, Any]]:
    """Return a part's family and its options. It gets this seed if it takes one, and has been given none."""
    options = {name: value for name, value in spec.items() if name != "family"}
    if "seed" in option_names(spec["family"]):
        options = {"seed": seed, **options}
    return spec["family"], options
