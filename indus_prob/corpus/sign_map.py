"""The map between the Mahadevan, Wells and Parpola lists, which is incomplete and many-to-many."""

import json
from collections import defaultdict
from pathlib import Path

from indus_prob.corpus.registry import DATASETS
from indus_prob.corpus.signs import NUMBERINGS, canonical, sign_number
from indus_prob.errors import InputError, check_choice


def sign_map(source: str, target: str, features: Path | None = None) -> dict[str, tuple[str, ...]]:
    """Each sign's counterparts, by way of the Parpola sign that the CISI `features` files give."""
    for name in (source, target):
        check_choice("published sign list", name, NUMBERINGS)
    counterparts: dict[str, set[str]] = defaultdict(set)
    for path in sorted((features or DATASETS["cisi"].require() / "features").glob("P*.json")):
        try:
            entry = json.loads(path.read_bytes())
            written = {"parpola": [entry["id"]], **{n: entry[f"{n}_graphemes"] for n in ("wells", "mahadevan")}}
        except (ValueError, LookupError, TypeError) as error:
            raise InputError(f"{path}: this is not a CISI feature file. Run `indus-prob data fetch cisi`.") from error
        old, new = ([canonical(s, n) for s in written[n] if sign_number(s, n)] for n in (source, target))
        for sign in old:
            counterparts[sign].update(new)
    return {sign: tuple(sorted(signs, key=lambda s: s.zfill(4))) for sign, signs in counterparts.items() if signs}
