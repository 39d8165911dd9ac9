"""What users wrote and stored with a release keeps working. Each folder here is one, and is never rewritten."""

import csv
import json
import runpy
import shutil
from pathlib import Path

import pytest
import samples
import yaml

import indus_prob as ip
from indus_prob.corpus.registry import data_folder
from indus_prob.notes import cautions
from indus_prob.plugins import load_plugins

RELEASE = Path(__file__).parent / "6f4608f"
SCORES = json.loads((RELEASE / "scores.json").read_text())


@pytest.fixture
def copy(tmp_path, monkeypatch):
    shutil.copytree(RELEASE, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)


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


@pytest.mark.usefixtures("copy", "blank_figures")
def test_a_program_gives_the_results_that_it_gave():
    samples.install_cisi(data_folder())
    runpy.run_path("program.py")
    found, promised = (json.loads((folder / "results.json").read_text()) for folder in (Path(), RELEASE))
    check_holds(found, promised, "results")


@pytest.mark.parametrize("name", SCORES["models"])
def test_a_model_opens_whole(name, tmp_path):
    load_plugins([RELEASE / "skip_bigram.py"])
    model = ip.load_model(RELEASE / "models" / name)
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


def test_stored_models_keep_their_calibration_posterior_and_warnings(command):
    calibrated, bayesian = (RELEASE / "models" / f"{name}.safetensors" for name in ("calibrated", "bayesian"))
    printed = command("restore", "a ? c", "--model", calibrated, "--coverage", 0.5, "--format", "jsonl")
    assert "b" in json.loads(printed.out)["gaps"][0]["set"]
    assert "copies of training texts" in cautions(ip.load_model(calibrated).notes)[0].text
    printed = command("restore", "a ? c", "--model", bayesian, "--interval", 0.9, "--format", "jsonl")
    low, high = json.loads(printed.out)["readings"][0]["interval"]
    assert 0 < low < high < 1


@pytest.mark.usefixtures("copy", "blank_figures")
def test_a_sweep_is_extended_in_its_own_folders_with_the_same_figures(command):
    def summary(folder):
        with (folder / "sweep" / "summary.csv").open() as handle:
            return [{**row, "perplexity": float(row["perplexity"])} for row in csv.DictReader(handle)]

    keys = ("experiment=perplexity", "corpus=file", "corpus.path=seals.csv")
    printed = command("run", "-m", *keys, "model.order=1,2,3", "output=sweep")
    assert "not in this sweep" not in printed.err
    promised = [{key: row[key] for key in ("folder", "status", "perplexity", "events")} for row in summary(RELEASE)]
    check_holds(summary(Path())[:2], promised, "summary")
    assert all((Path() / path.relative_to(RELEASE)).exists() for path in (RELEASE / "sweep").rglob("*"))


def flat_keys(config, prefix=""):
    for key, value in config.items():
        yield prefix + key
        if isinstance(value, dict):
            yield from flat_keys(value, f"{prefix}{key}.")


def test_every_config_group_keeps_its_keys(command):
    pytest.importorskip("hydra_plugins.hydra_submitit_launcher", reason="needs the launchers' extras")
    keys = json.loads((RELEASE / "keys.json").read_text())
    common = keys.pop("")
    for choice, own in keys.items():
        assert {*common, *own} <= set(flat_keys(yaml.safe_load(command("run", choice, "--cfg", "job").out))), choice
