"""The map between the Mahadevan, Wells and Parpola lists, which is incomplete and many-to-many."""

import json
from collections import defaultdict
from pathlib import Path

from indus_prob.corpus.registry import DATASETS
from indus_prob.corpus.signs import NUMBERINGS, canonical, sign_number
from indus_prob.errors import InputError, check_choice


def sign_map(source: str, target: str, features: Path | None = None) -> dict[str, tuple[str, ...]]:
    """Return each sign's counterparts, by way of the Parpola sign that the CISI `features` files give."""
    for name in (source, target):
        check_choice("published sign list", name, NUMBERINGS)
    folder = features or DATASETS["cisi"].require() / "features"
    counterparts: dict[str, set[str]] = defaultdict(set)
    for path in sorted(folder.glob("P*.json")):
        forms = _read_forms(path)
        for sign in _listed(forms[source], source):
            counterparts[sign].update(_listed(forms[target], target))
    return {
        sign: tuple(sorted(targets, key=lambda number: number.zfill(4)))
        for sign, targets in counterparts.items()
        if targets
    }


def _read_forms(path: Path) -> dict[str, list[str]]:
    """Return the numbers that one Parpola sign has in each list."""
    try:
        entry = json.loads(path.read_bytes())
        return {"parpola": [entry["id"]], "wells": entry["wells_graphemes"], "mahadevan": entry["mahadevan_graphemes"]}
    except (ValueError, LookupError, TypeError) as error:
        raise InputError(f"{path}: this is not a CISI feature file. Run `indus-prob data fetch cisi`.") from error


def _listed(spellings: list[str], list_name: str) -> list[str]:
    """Return the standard spelling of those that are signs of the list."""
    return [canonical(spelling, list_name) for spelling in spellings if sign_number(spelling, list_name)]
