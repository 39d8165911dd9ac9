"""The benchmarks still run, and their answers still agree. No time is judged here."""

import subprocess
import sys
from pathlib import Path


def test_the_benchmarks_run_at_a_small_scale():
    parts = ["one_gap", "several_gaps", "scoring", "training", "many_signs", "hidden_markov", "edges", "read"]
    command = [sys.executable, "-m", "benchmarks", "--scale", "0.002", "--repeats", "1", "--only", *parts]
    result = subprocess.run(command, capture_output=True, text=True, cwd=Path(__file__).parents[1])
    assert result.returncode == 0, result.stderr
    assert result.stdout.count("\n| ") > len(parts)
