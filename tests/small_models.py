"""A quickly trained model of every family, the guide's examples included."""

from functools import cache
from pathlib import Path

import indus_prob as ip
from indus_prob.plugins import load_plugins

load_plugins(Path(__file__).parents[1] / "docs" / "examples" / f"{name}.py" for name in ("skip_bigram", "low_rank"))

SMALL = {
    "ngram": {"order": 3},
    "bayesian": {"chains": 1, "warmup": 3, "draws": 5},
    "hmm": {"states": [2, 3], "restarts": 2, "iterations": 8},
    "pcfg": {"phrases": [2, 3], "classes": 3, "restarts": 2, "rounds": 1, "iterations": 8},
    "lexicon": {"longest": 3, "chains": 1, "sweeps": 6},
    "recurrent": {"units": 8, "epochs": 3},
    "copies": {},
    "skip_bigram": {},
    "low_rank": {"rank": 2, "steps": 25, "draws": 3, "learning_rate": 0.2},
}
SMALL["mixture"] = {"components": [{"family": family, **options} for family, options in SMALL.items()]}
TRAINING = ["a b c", "a b", "c a", "b b a c", "a", "a b c", "c c", "a ? c", "b a b", "a b c a"]
TEXTS = ["a ? c", "?", "... b", "?{0,2} a ?{0,1}", "*a b|c ?{2}", "a b", "?{0,1}", "?{0,1} ?{0,2}", "... a ..."]


@cache
def trained(family):
    return ip.fit(TRAINING, family, **SMALL[family])
