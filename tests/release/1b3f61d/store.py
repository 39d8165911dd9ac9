"""Wrote `models`, `sweep`, stored.json and keys.json, when it was run in this folder with release 1b3f61d."""

import json
import runpy
import subprocess
import sys
from importlib.resources import files
from pathlib import Path

import pyro
import pyro.distributions as dist
import torch
import yaml

import indus_prob as ip
from indus_prob.analysis.conformal import fit_calibrated
from indus_prob.distributions import Grammar, HiddenMarkov

SWEEP = "run -m experiment=perplexity corpus=file corpus.path=seals.csv model=copies evaluation.folds=2,3 output=sweep"
TEXTS = ["a b c", "c ? a", "*a b|c", "b z", "a ?{0,2}", "?{0,1} b c", "a ?=b c"]
TRAINING = ["a b c", "a b", "c a", "b b a c", "a", "a b c", "c c", "a ? c", "b a b", "a b c a"]
GRAMMAR = {"phrases": 2, "classes": 3, "restarts": 2, "rounds": 1, "iterations": 5}
FAMILIES = {
    "copies": ("copies", {}),
    "copies_of_hmm": ("copies", {"base": {"family": "hmm", "states": 2, "restarts": 2, "iterations": 5}}),
    "lexicon": ("lexicon", {"longest": 3, "chains": 2, "sweeps": 4}),
    "pcfg": ("pcfg", GRAMMAR),
    "bayesian": ("bayesian", {"chains": 1, "warmup": 2, "draws": 20}),
    "program": ("held_low_rank", {}),
    "program_of_states": ("held_states", {"inference": "nuts", "chains": 1, "warmup": 2, "draws": 4, "tree_depth": 2}),
    "program_of_rules": ("held_rules", {"inference": "map", "steps": 5}),
    "mixture": ("mixture", {"components": ["ngram", "held_low_rank", {"family": "lexicon", "chains": 1, "sweeps": 2}]}),
}


def simplex(name, *shape):
    return pyro.sample(name, dist.Dirichlet(torch.ones(shape)).to_event(len(shape) - 1))


@ip.program
def held_states(signs):
    return HiddenMarkov(simplex("transitions", 3, 3), simplex("emissions", 2, len(signs)))


@ip.program
def held_rules(signs):
    return Grammar(simplex("root", 3), simplex("rules", 1, 9).reshape(1, 3, 3), simplex("emissions", 2, len(signs)))


def command(*arguments):
    return subprocess.run([sys.executable, "-m", "indus_prob", *arguments], capture_output=True, check=True).stdout


def flat_keys(config, prefix=""):
    for key, value in config.items():
        yield from flat_keys(value, f"{prefix}{key}.") if isinstance(value, dict) and value else [prefix + key]


runpy.run_path("low_rank.py")
models = {name: ip.fit(TRAINING, family, **options) for name, (family, options) in FAMILIES.items()}
models["calibrated"] = fit_calibrated(ip.parse_texts(TRAINING * 8), "copies")
models["calibrated_ngram"] = fit_calibrated(ip.parse_texts(TRAINING * 8), "ngram")
stored = {}
for name, model in models.items():
    model.save(path := Path("models", f"{name}.safetensors"))
    flags = ["--top", "2", "--format", "jsonl", *(["--coverage", "0.7"] if "calibrated" in name else [])]
    rows = [json.loads(line) for line in command("restore", *TEXTS, "--model", path, *flags).splitlines()]
    stored[path.name] = {"flags": flags, "rows": rows, "notes": model.notes, "calibration": model.calibration.tolist()}
stored["lexicon.safetensors"]["boundaries"] = models["lexicon"].boundaries("a b c")[0]
stored["pcfg.safetensors"]["tree"] = str(models["pcfg"].parse("a b c")[0].tree)
stored["program.safetensors"]["draws"] = {name: draws.mean().item() for name, draws in models["program"].draws.items()}
Path("stored.json").write_text(json.dumps({"texts": TEXTS, "models": stored}) + "\n")

command(*SWEEP.split())
groups = {"experiment": files("indus_prob.experiments")}
groups |= {name: files("indus_prob.conf") / name for name in ("corpus", "model", "smoothing", "launcher")}
keys = {}
for group, folder in groups.items():
    for name in sorted(path.name.removesuffix(".yaml") for path in folder.iterdir() if path.name.endswith(".yaml")):
        config = yaml.safe_load(command("run", f"{group}={name}", "--cfg", "job"))
        keys[f"{group}={name}"] = sorted(flat_keys(config))
common = set.intersection(*map(set, keys.values()))
keys = {"": sorted(common)} | {choice: sorted(set(added) - common) for choice, added in keys.items()}
Path("keys.json").write_text(json.dumps(keys) + "\n")
