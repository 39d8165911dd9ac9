"""Wrote `models`, `sweep`, scores.json and keys.json, when it was run in this folder with release 6f4608f."""

import json
import runpy
import subprocess
import sys
from importlib.resources import files
from pathlib import Path

import yaml

import indus_prob as ip
from indus_prob.analysis.conformal import fit_calibrated

SWEEP = "run -m experiment=perplexity corpus=file corpus.path=seals.csv model.order=1,2 output=sweep"
TEXTS = ["a b c", "c ? a", "*a b|c", "b z", "a ?{0,2}"]
TRAINING = ["a b c", "a b", "c a", "b b a c", "a", "a b c", "c c", "a ? c", "b a b", "a b c a"]
FAMILIES = {
    "ngram": {"order": 3, "smoothing": "kneser_ney"},
    "bayesian": {"chains": 1, "warmup": 2, "draws": 4},
    "hmm": {"states": [2, 3], "restarts": 2, "iterations": 5},
    "pcfg": {"phrases": 2, "restarts": 2, "iterations": 5},
    "recurrent": {"units": 4, "epochs": 2},
    "mixture": {"components": ["ngram", {"family": "pcfg", "phrases": 2, "restarts": 1}]},
    "skip_bigram": {},
}


def command(*arguments):
    return subprocess.run([sys.executable, "-m", "indus_prob", *arguments], capture_output=True, check=True).stdout


def flat_keys(config, prefix=""):
    for key, value in config.items():
        yield from flat_keys(value, f"{prefix}{key}.") if isinstance(value, dict) and value else [prefix + key]


runpy.run_path("skip_bigram.py")
Path("written.pcfg").write_text("S -> 'a' S [0.3] | '?' S [0.3] | '?' [0.4]\n")
models = {f"{family}.safetensors": ip.fit(TRAINING, family, **options) for family, options in FAMILIES.items()}
models["ngram.arpa"] = models["ngram.safetensors"]
models["written.safetensors"] = ip.fit(TRAINING, "pcfg", grammar="written.pcfg", iterations=2)
models["calibrated.safetensors"] = fit_calibrated(ip.parse_texts(TRAINING * 3), "ngram")
Path("written.pcfg").unlink()
scores = {}
for name, model in models.items():
    model.save(Path("models", name))
    restored = model.restore(TEXTS, 2)
    scores[name] = {"log_prob": restored.log_prob.tolist(), "probabilities": restored.probabilities.tolist()}
    if hasattr(model, "rules"):
        scores[name] |= {"rules": list(map(str, model.rules())), "tree": str(model.parse("a b c")[0].tree)}
Path("scores.json").write_text(json.dumps({"texts": TEXTS, "models": scores}) + "\n")

command(*SWEEP.split())
groups = {"experiment": files("indus_prob.experiments")}
groups |= {name: files("indus_prob.conf") / name for name in ("corpus", "model", "smoothing", "launcher")}
keys = {}
for group, folder in groups.items():
    for name in sorted(path.name.removesuffix(".yaml") for path in folder.iterdir() if path.name.endswith(".yaml")):
        config = yaml.safe_load(command("run", f"{group}={name}", "--cfg", "job"))
        keys[f"{group}={name}"] = sorted(flat_keys(config))
common = set.intersection(*map(set, keys.values()))
keys = {"": sorted(common)} | {choice: sorted(set(own) - common) for choice, own in keys.items()}
Path("keys.json").write_text(json.dumps(keys) + "\n")
