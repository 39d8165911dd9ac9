"""Options and fixtures of the tests."""

import gc
import os
from pathlib import Path

import numpy as np
import pytest
import torch
from hypothesis import settings

import indus_prob as ip
from indus_prob.cli import main

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")
torch.set_num_threads(1)
os.environ["OMP_NUM_THREADS"] = "1"
gc.set_threshold(20_000)  # a full collection walks all of torch, and Hydra and Matplotlib set off many

_DEFAULT_RNG = np.random.default_rng
_GIVEN = os.environ.get("INDUS_PROB_DATA")
DATA = Path(_GIVEN).resolve() if _GIVEN else None


def pytest_addoption(parser):
    parser.addoption("--reseed", type=int, help="Send every random draw down another path, as another processor might.")


def pytest_configure(config):
    """All our generators, torch's included, are seeded from one of NumPy's."""
    if (shift := config.getoption("--reseed")) is not None:
        settings.register_profile("reseeded", settings.default, derandomize=False)
        settings.load_profile("reseeded")

        def shifted(seed=None):
            return _DEFAULT_RNG(
                [shift, *np.ravel(seed).tolist()] if isinstance(seed, int | np.integer | list) else seed
            )

        np.random.default_rng = shifted


@pytest.fixture
def plain_seeds(monkeypatch):
    """For tests that compare this process with another, which `--reseed` does not reach."""
    monkeypatch.setattr(np.random, "default_rng", _DEFAULT_RNG)


@pytest.fixture
def data(_empty_data_folder, monkeypatch):
    """The folder of real corpora."""
    names = ("ebuds.txt", "m77.csv", "icit.csv", "cisi", "sproat", "glyphs", "brent.txt", "proto_elamite.atf.bz2")
    if DATA is None or not all((DATA / name).exists() for name in (*names, "babylonian")):
        pytest.skip("needs the real corpora: set INDUS_PROB_DATA to a folder that holds every dataset")
    monkeypatch.setenv("INDUS_PROB_DATA", str(DATA))
    return DATA


@pytest.fixture
def reference(data):
    """The paper's values, the folds and SRILM's output, which lie beside the corpora."""
    if not (data.parent / "reference").is_dir():
        pytest.skip("needs SRILM's output and the paper's values, in a folder `reference` beside INDUS_PROB_DATA")
    return data.parent / "reference"


@pytest.fixture
def ebuds(data):
    return ip.read_corpus("ebuds")


@pytest.fixture
def ebuds_folds(reference):
    return np.loadtxt(reference / "ebuds-folds.txt", dtype=int)


@pytest.fixture
def write(tmp_path):
    """Write text or bytes to a new file, and give its path."""

    def write(name, content):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write


@pytest.fixture
def blank_figures(monkeypatch):
    """For tests that look at no figure. Each is still plotted, but not laid out or rendered, which is the slow part."""
    monkeypatch.setattr("matplotlib.layout_engine.ConstrainedLayoutEngine.execute", lambda *arguments: None)
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda *arguments, **options: None)


@pytest.fixture
def draft_figures(monkeypatch):
    """For tests that figures can be drawn. Each is rendered once and small, with no layout and no PDF."""
    from matplotlib.figure import Figure

    savefig = Figure.savefig

    def save_draft(figure, file, format, **options):
        if format == "png":
            savefig(figure, file, format=format, dpi=20)

    monkeypatch.setattr("matplotlib.layout_engine.ConstrainedLayoutEngine.execute", lambda *arguments: None)
    monkeypatch.setattr(Figure, "savefig", save_draft)


@pytest.fixture
def command(capsys, monkeypatch, tmp_path):
    """Run `indus-prob` in this process, in a folder of its own."""
    monkeypatch.chdir(tmp_path)

    def command(*arguments, status=0):
        with pytest.raises(SystemExit) as ending:
            main([str(argument) for argument in arguments])
        printed = capsys.readouterr()
        assert (ending.value.code or 0) == status, printed.err
        assert "Traceback" not in printed.err
        return printed

    return command
