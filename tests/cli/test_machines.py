"""Other Pythons, full disks and signals."""

import argparse
import signal
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
from packaging.requirements import Requirement

from indus_prob.files import atomic_write

ROOT = Path(__file__).parents[2]


def test_hydra_runs_where_argparse_checks_help_as_python_3_14_does(command, monkeypatch):
    add_action = argparse.ArgumentParser._add_action

    def checking(parser, action):
        if not isinstance(action.help, str | None):
            raise ValueError("badly formed help string")
        return add_action(parser, action)

    monkeypatch.setattr(argparse.ArgumentParser, "_add_action", checking)
    assert "study: paper" in command("run", "--cfg", "job").out


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs /dev/full")
@pytest.mark.parametrize("arguments", ["corpus surrogate --format csv", "data list", "--version", "run --cfg job"])
def test_a_full_disk_under_standard_output_gets_one_message(arguments):
    with Path("/dev/full").open("w") as full:
        command = [sys.executable, "-m", "indus_prob", *arguments.split()]
        run = subprocess.run(command, stdout=full, stderr=subprocess.PIPE, text=True)
    assert (run.returncode, run.stderr.count("Error"), "Traceback" in run.stderr) == (2, 1, False)
    assert "standard output: No space left" in run.stderr.splitlines()[-1]


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
@pytest.mark.parametrize("name", ["SIGTERM", "SIGHUP", "SIGINT"])
def test_a_signal_during_writing_leaves_no_partial_file(tmp_path, write, name):
    script = (
        "import signal, time; from indus_prob.files import atomic_write\n"
        "signal.signal(signal.SIGHUP, signal.SIG_DFL); signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "with atomic_write('kept.txt'), atomic_write('new.txt'): print(flush=True); time.sleep(60)"
    )
    write("kept.txt", "old")
    with subprocess.Popen([sys.executable, "-c", script], stdout=subprocess.PIPE, cwd=tmp_path) as process:
        process.stdout.readline()
        assert len(list(tmp_path.iterdir())) == 3
        process.send_signal(signal.Signals[name])
    assert process.returncode == -signal.Signals[name]
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_a_caller_s_own_handler_is_left_alone(tmp_path):
    def own(number, frame):
        pass

    for handler in (own, signal.SIG_DFL):
        signal.signal(signal.SIGTERM, handler)
        with atomic_write(tmp_path / "a.txt"):
            assert (signal.getsignal(signal.SIGTERM) is own) == (handler is own)
        assert signal.getsignal(signal.SIGTERM) is handler


def test_the_bounds_admit_the_lock_and_not_the_nltk_that_needs_wordnet():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    bounds = {requirement.name: requirement.specifier for requirement in map(Requirement, listed)}
    lines = (ROOT / "requirements.lock").read_text().lower().splitlines()
    locked = dict(line.split("==") for line in lines if not line.startswith("#"))
    assert [name for name, bound in bounds.items() if locked[name] not in bound] == []
    assert "3.9.0" not in bounds["nltk"]
