"""What users wrote and stored with a release keeps working. Each folder here is one, and is never rewritten."""

import csv
import json
import runpy
import shutil
from collections import defaultdict
from pathlib import Path

import pytest
import samples
import yaml

import indus_prob as ip
from indus_prob.corpus.registry import data_folder
from indus_prob.notes import cautions
from indus_prob.plugins import load_plugins

FIRST, SECOND = Path(__file__).parent / "6f4608f", Path(__file__).parent / "1b3f61d"
SCORES = json.loads((FIRST / "scores.json").read_text())
STORED = json.loads((SECOND / "stored.json").read_text())
EXTENDED_SWEEPS = {FIRST: ["model.order=1,2,3"], SECOND: ["model=copies", "evaluation.folds=2,3,4"]}


@pytest.fixture(params=[FIRST, SECOND], ids=lambda folder: folder.name)
def release(request, tmp_path, monkeypatch):
    """A release's folder. The test runs in a copy of it."""
    shutil.copytree(request.param, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    return request.param


def check_holds(found, promised, where):
    """A later release may add fields."""
    if isinstance(promised, dict):
        for key, value in promised.items():
            check_holds(found[key], value, f"{where}.{key}")
    elif isinstance(promised, list):
        assert len(found) == len(promised), where
        for index, value in enumerate(promised):
            check_holds(found[index], value, f"{where}[{index}]")
    elif isinstance(promised, float):
        assert found == pytest.approx(promised, rel=1e-4, abs=1e-4), where
    else:
        assert found == promised, where


@pytest.mark.usefixtures("blank_figures")
def test_a_program_gives_the_results_that_it_gave(release):
    samples.install_cisi(data_folder())
    runpy.run_path("program.py")
    found, promised = (json.loads((folder / "results.json").read_text()) for folder in (Path(), release))
    check_holds(found, promised, "results")


@pytest.mark.parametrize("name", SCORES["models"])
def test_a_model_of_format_1_opens_whole(name, tmp_path):
    load_plugins([FIRST / "skip_bigram.py"])
    model = ip.load_model(FIRST / "models" / name)
    model.save(tmp_path / name)
    for opened in (model, ip.load_model(tmp_path / name)):
        restored = opened.restore(SCORES["texts"], 2)
        found = {"log_prob": restored.log_prob.tolist(), "probabilities": restored.probabilities.tolist()}
        if opened.family == "pcfg":
            found["tree"] = str(opened.parse("a b c")[0].tree)
            found["rules"] = [str(rule).partition(" [")[0] for rule in opened.rules()]
        promised = SCORES["models"][name]
        rules = {"rules": [rule.partition(" [")[0] for rule in promised["rules"]]} if "rules" in promised else {}
        check_holds(found, promised | rules, name)
        assert len(opened.sample(3)) == 3


@pytest.mark.parametrize("name", STORED["models"])
def test_a_model_of_format_2_opens_whole(command, name):
    promised, model = STORED["models"][name], ip.load_model(SECOND / "models" / name)
    model.save(name)
    for path in (SECOND / "models" / name, name):
        opened, printed = ip.load_model(path), command("restore", *STORED["texts"], "--model", path, *promised["flags"])
        found = {"flags": promised["flags"], "rows": [json.loads(line) for line in printed.out.splitlines()]}
        found |= {"notes": opened.notes, "calibration": opened.calibration.tolist()}
        if opened.family == "lexicon":
            found["boundaries"] = opened.boundaries("a b c")[0]
        if opened.family == "pcfg":
            found["tree"] = str(opened.parse("a b c")[0].tree)
        if "draws" in promised:
            found["draws"] = {site: draws.mean().item() for site, draws in opened.draws.items()}
        check_holds(found, promised, name)
        assert len(opened.sample(3)) == 3


def test_stored_models_keep_their_calibration_posterior_and_warnings(command):
    calibrated, bayesian = (FIRST / "models" / f"{name}.safetensors" for name in ("calibrated", "bayesian"))
    printed = command("restore", "a ? c", "--model", calibrated, "--coverage", 0.5, "--format", "jsonl")
    assert "b" in json.loads(printed.out)["gaps"][0]["set"]
    assert "copies of training texts" in cautions(ip.load_model(calibrated).notes)[0].text
    printed = command("restore", "a ? c", "--model", bayesian, "--interval", 0.9, "--format", "jsonl")
    low, high = json.loads(printed.out)["readings"][0]["interval"]
    assert 0 < low < high <= 1  # seven digits can round it up


@pytest.mark.usefixtures("blank_figures")
def test_a_sweep_is_extended_in_its_own_folders_with_the_same_figures(command, release):
    def summary(folder):
        with (folder / "sweep" / "summary.csv").open() as handle:
            return [{**row, "perplexity": float(row["perplexity"])} for row in csv.DictReader(handle)]

    keys = ("experiment=perplexity", "corpus=file", "corpus.path=seals.csv")
    printed = command("run", "-m", *keys, *EXTENDED_SWEEPS[release], "output=sweep")
    assert "not in this sweep" not in printed.err
    promised = [{key: row[key] for key in ("folder", "status", "perplexity", "events")} for row in summary(release)]
    check_holds(summary(Path())[:2], promised, "summary")
    assert all((Path() / path.relative_to(release)).exists() for path in (release / "sweep").rglob("*"))


def flat_keys(config, prefix=""):
    for key, value in config.items():
        yield prefix + key
        if isinstance(value, dict):
            yield from flat_keys(value, f"{prefix}{key}.")


def test_every_config_group_keeps_its_keys(command):
    pytest.importorskip("hydra_plugins.hydra_submitit_launcher", reason="needs the launchers' extras")
    promised = defaultdict(set)
    for release in (FIRST, SECOND):
        keys = json.loads((release / "keys.json").read_text())
        common = keys.pop("")
        for choice, added in keys.items():
            promised[choice] |= {*common, *added}
    for choice, keys in promised.items():
        assert keys <= set(flat_keys(yaml.safe_load(command("run", choice, "--cfg", "job").out))), choice
