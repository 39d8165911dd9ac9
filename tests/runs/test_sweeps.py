"""Sweeps, launchers and shards."""

import csv
import json
import os
import signal
import subprocess
import sys
import warnings
from importlib.resources import files
from pathlib import Path

import pytest
import yaml

from indus_prob.analysis.intervals import Estimate
from indus_prob.corpus.surrogate import surrogate_corpus
from indus_prob.report.document import shown
from indus_prob.restoration import shards

TRAPS = """
import os, signal, sys
from pathlib import Path
import indus_prob as ip

class Trap(ip.Smoothing, name="trap"):
    def forward(self, level):
        if Path("armed").exists():
            os.kill(os.getpid(), signal.SIGKILL)
        return ip.Discounted(level.counts, level.tokens + 1)

class Crash(ip.Smoothing, name="crash"):
    def forward(self, level):
        return 1 / 0

class Quit(ip.Smoothing, name="quit"):
    def forward(self, level):
        sys.exit(3)
"""


@pytest.fixture
def sweep(write):
    path = write("a.txt", "\n".join(list(dict.fromkeys(surrogate_corpus()))[:100]))
    return "run", "-m", "experiment=perplexity", "corpus=file", f"corpus.path={path}"


def summary(folder):
    with Path(folder, "summary.csv").open() as handle:
        return list(csv.DictReader(handle))


def apart(*arguments):
    """In a process of its own, which a launcher's workers or a trap cannot outlive or kill."""
    return subprocess.run([sys.executable, "-m", "indus_prob", *arguments], capture_output=True, text=True)


@pytest.mark.usefixtures("draft_figures")
def test_a_sweep_ends_in_a_summary_and_infinity_is_shown_as_such(command, sweep):
    printed = command(*sweep, "model.order=1,2", "smoothing=katz,maximum_likelihood")
    (folder,) = Path("outputs/perplexity").iterdir()
    rows = summary(folder)
    assert [(row["model.order"], row["smoothing"], row["perplexity"] == "inf") for row in rows] == [
        ("1", "katz", False),
        ("1", "maximum_likelihood", True),
        ("2", "katz", False),
        ("2", "maximum_likelihood", True),
    ]
    assert float(rows[0]["perplexity_low"]) < float(rows[0]["perplexity"]) < float(rows[0]["perplexity_high"])
    metrics = json.loads((folder / rows[1]["folder"] / "metrics.json").read_text(), parse_constant=pytest.fail)
    assert metrics["perplexity"] == "Infinity"
    assert "∞" in printed.out
    assert "∞" in (folder / "report.html").read_text()
    assert (folder / "figures" / "summary.pdf").exists()


@pytest.mark.parametrize(("launcher", "package"), [("joblib", "joblib"), ("submitit_local", "submitit")])
@pytest.mark.usefixtures("blank_figures", "plain_seeds")
def test_every_launcher_gives_the_same_summary(command, sweep, launcher, package):
    pytest.importorskip(f"hydra_plugins.hydra_{package}_launcher", reason="needs the launcher's extra")
    command(*sweep, "model.order=2,3", "output=basic")
    arguments = (*sweep, "model.order=2,3", "output=other", f"launcher={launcher}")
    if launcher == "joblib":  # its workers outlive a launch
        result = apart(*arguments, "hydra.launcher.n_jobs=2")
        assert result.returncode == 0, result.stderr
    else:
        command(*arguments)
    assert Path("other/summary.csv").read_text() == Path("basic/summary.csv").read_text()
    assert not list(Path("other").rglob("*.pkl"))


@pytest.mark.usefixtures("blank_figures")
def test_only_jobs_whose_config_corpus_or_version_changed_run_again(command, sweep, monkeypatch):
    def done(*overrides):
        return command(*sweep, *overrides, "output=out").err.count(" done: ")

    assert [done("model.order=1,2"), done("model.order=1,2"), done("model.order=1,2,3")] == [2, 0, 1]
    assert len(summary("out")) == 3
    with Path("a.txt").open("a") as handle:
        handle.write("\n1 2 3")
    assert [done("model.order=1"), len(summary("out"))] == [1, 1]
    monkeypatch.setattr("indus_prob.runs.job.VERSION", "99")
    assert done("model.order=1") == 1


@pytest.mark.usefixtures("blank_figures")
def test_another_headline_is_plotted_from_the_finished_jobs(command):
    arguments = ("run", "-m", "experiment=perplexity", "evaluation.folds=2", "model.order=1,2")
    printed = command(*arguments, "headline=perplexty")
    assert "No job has a number for perplexty" in printed.out
    assert printed.out.startswith("Sweep: perplexity (synthetic corpus)")
    printed = command(*arguments, "headline=cross_entropy_bits")
    assert "Skipped 2 " in printed.err
    assert "Lowest cross entropy bits" in printed.out
    (figure,) = Path("outputs").glob("*/*/figures/summary.png")
    printed = command(*arguments[:-1], "model.order=2", "headline=null", f"output={figure.parents[1]}")
    assert "not in this sweep or its summary: 1" in printed.err
    assert not figure.exists()


@pytest.mark.usefixtures("blank_figures", "plain_seeds")
def test_a_sweep_killed_halfway_resumes_to_the_same_summary(command, sweep, write):
    write("traps.py", TRAPS)
    arguments = (*sweep, "plugins=[traps.py]", "smoothing.name=katz,trap,add_one")
    command(*arguments, "output=whole")
    armed = write("armed", "")
    assert apart(*arguments).returncode == -signal.SIGKILL
    armed.unlink()
    assert "Skipped 1 " in command(*arguments).err
    (folder,) = Path("outputs/perplexity").iterdir()
    assert summary(folder) == summary("whole")


@pytest.mark.usefixtures("blank_figures")
def test_failing_jobs_are_all_named_and_the_rest_is_kept(command, sweep, write):
    """Known fault of Hydra: only the first error is told."""
    write("traps.py", TRAPS)
    printed = command(*sweep, "plugins=[traps.py]", "smoothing.name=crash,quit,katz", "output=out", status=1)
    assert "smoothing.name=crash failed: ZeroDivisionError" in printed.err
    assert "smoothing.name=quit failed: SystemExit" in printed.err
    crashed, _, kept = rows = summary("out")
    assert [row["status"] for row in rows] == ["failed", "failed", "done"]
    assert "1 / 0" in Path("out", crashed["folder"], "error.txt").read_text()
    assert float(kept["perplexity"]) > 1


def test_a_worker_that_dies_is_named(command, sweep, write):
    pytest.importorskip("hydra_plugins.hydra_joblib_launcher", reason="needs the launcher's extra")
    write("traps.py", TRAPS)
    write("armed", "")
    result = apart(
        *sweep, "plugins=[traps.py]", "smoothing.name=trap", "launcher=joblib", "hydra.launcher.n_jobs=2", "output=out"
    )
    assert (result.returncode, summary("out")[0]["status"]) == (1, "failed")
    assert "did not finish" in result.stderr


@pytest.mark.usefixtures("blank_figures")
def test_sweeps_over_families_corpora_and_seeds(command, sweep, write):
    other = write("b,c.txt", "a b\nb c\nc a\na c b\nb b\nc\n")
    printed = command(
        *sweep[:-1], f"corpus.path=a.txt,'{other}'".replace("=a.txt", "='a.txt'"), "seed=0,1", "output=out"
    )
    assert len({row["perplexity"] for row in summary("out")}) == 4
    assert "different corpora" in printed.err
    command(*sweep[:-1], f"corpus.path={other}", "model=ngram,recurrent", "evaluation.folds=2", "output=out")
    assert [(row["model"], row["status"]) for row in summary("out")] == [("ngram", "done"), ("recurrent", "done")]


@pytest.mark.usefixtures("blank_figures")
def test_a_ready_made_sweep(command, sweep):
    command("run", *sweep[3:], "experiment=sweep_smoothing", "model.order=1", "output=out")
    assert len({row["smoothing"] for row in summary("out")}) == 7


def test_the_sweep_of_learnt_smoothing_has_the_figures_of_ngram_for_the_fixed_methods(command, sweep):
    keys = (*sweep[3:], "model.order=2")
    command("run", *keys, "experiment=sweep_learnt", "smoothing=learnt,katz", "model.steps=5", "output=learnt")
    command("run", *keys, "experiment=sweep_smoothing", "smoothing=katz,add_one", "output=fixed")
    (learnt, katz), (expected, _) = (
        [float(row["perplexity"]) for row in summary(name)] for name in ("learnt", "fixed")
    )
    assert learnt != katz == pytest.approx(expected, rel=1e-5)


def test_every_experiment_composes_and_is_in_the_help(command):
    names = [
        path.name.removesuffix(".yaml")
        for path in files("indus_prob.experiments").iterdir()
        if path.name.endswith(".yaml")
    ]
    help_text = command("run", "--help").out
    for name in names:
        assert "study" in yaml.safe_load(command("run", f"experiment={name}", "--cfg", "job").out)
        assert name in help_text


SBATCH = """#!/bin/sh
# A queue of one node, which runs an array's jobs in turn and lists those that it has killed.
script=$(for argument; do :; done; echo "$argument")
cp "$script" script.sh
for task in 0 1 2; do
  SLURM_JOB_ID=7$task SLURM_ARRAY_JOB_ID=7 SLURM_ARRAY_TASK_ID=$task SLURM_NTASKS=1 SLURM_JOB_NUM_NODES=1 \\
    SLURM_NODEID=0 SLURM_JOB_NODELIST=here SLURM_PROCID=0 SLURM_LOCALID=0 sh script.sh ||
    echo "7_$task|CANCELLED|here" >>ended
done >queue.log 2>&1 </dev/null &
echo "Submitted batch job 7"
"""


@pytest.fixture
def slurm(tmp_path, write, monkeypatch):
    """Slurm's commands, as scripts."""
    pytest.importorskip("hydra_plugins.hydra_submitit_launcher", reason="needs the launcher's extra")
    srun = '#!/bin/sh\nwhile [ "${1#/}" = "$1" ] || [ ! -x "$1" ]; do shift; done\nexec "$@"\n'
    sacct = "#!/bin/sh\necho 'JobID|State|NodeList'\ncat ended\n"
    write("ended", "")
    for name, script in {"sbatch": SBATCH, "srun": srun, "sacct": sacct, "scancel": "#!/bin/sh\n"}.items():
        write(name, script).chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")


@pytest.mark.skipif(sys.platform == "win32", reason="needs a shell")
@pytest.mark.usefixtures("slurm", "blank_figures")
def test_jobs_that_wait_in_the_queue_outlive_one_that_is_killed(command, sweep, write, monkeypatch):
    monkeypatch.setattr("submitit.core.core.Job._results_timeout_s", 0)
    monkeypatch.setattr("submitit.slurm.slurm.SlurmJob.watcher._delay_s", 1)
    write("traps.py", TRAPS)
    write("armed", "")
    command(*sweep, "plugins=[traps.py]", "smoothing.name=trap,katz,add_one", "launcher=slurm", "output=out", status=1)
    assert [row["status"] for row in summary("out")] == ["failed", "done", "done"]
    assert not list(Path("out").rglob("*.pkl"))


@pytest.mark.usefixtures("slurm")
@pytest.mark.parametrize("launcher", ["launcher=slurm", "launcher=slurm_gpu", "hydra/launcher=submitit_slurm"])
def test_a_single_run_for_slurm_is_not_run_on_the_login_node(command, launcher):
    assert "Add -m" in command("run", launcher, "output=out", status=2).err
    assert not Path("out/report.html").exists()


@pytest.mark.usefixtures("slurm")
def test_slurm_without_sbatch_is_refused(command, monkeypatch):
    monkeypatch.setenv("PATH", "")
    assert "needs Slurm's sbatch" in command("run", "-m", "launcher=slurm", status=2).err


@pytest.mark.parametrize("rows", [0, 259, 260, 1400])
def test_more_shards_than_open_files_are_merged(tmp_path, monkeypatch, rows):
    resource = pytest.importorskip("resource")
    monkeypatch.setattr(shards, "_BYTES_HELD", 260 * 26)
    lines, folders = [f'{{"id":"é{n}"}}\n' for n in range(rows)], [tmp_path / str(n) for n in range(260)]
    for shard, folder in enumerate(folders):
        folder.mkdir()
        (folder / shards.RESTORED).write_text("".join(lines[shard::260]), encoding="utf-8")
    limits = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (256, limits[1]))
    try:
        shards.merge_shards(folders, tmp_path / "merged")
    finally:
        resource.setrlimit(resource.RLIMIT_NOFILE, limits)
    assert (tmp_path / "merged").read_text(encoding="utf-8") == "".join(lines)


def test_the_slurm_configs_ask_for_what_they_say(command):
    pytest.importorskip("hydra_plugins.hydra_submitit_launcher", reason="needs the launcher's extra")
    config = yaml.safe_load(command("run", "launcher=slurm_gpu", "--cfg", "all").out)
    assert (config["device"], config["hydra"]["launcher"]["gres"]) == ("cuda", "gpu:1")
    assert config["hydra"]["launcher"]["_target_"].endswith("SlurmLauncher")


@pytest.mark.parametrize("launcher", ["basic", "joblib"])
def test_shards_merge_in_order(command, write, launcher):
    pytest.importorskip("hydra_plugins.hydra_joblib_launcher", reason="needs the launcher's extra")
    lines = [f"id {n},{n} ? 342" for n in range(1, 12)] + ["bad,999", "last,..."]
    arguments = (
        "restore",
        "--input",
        str(write("a, b.csv", "\n".join(["id,text", *lines]))),
        "--format",
        "csv",
        "--max-gap",
        "2",
    )
    result = apart(*arguments, "--shards", "3", "--launcher", launcher)
    assert result.returncode == 2
    assert result.stdout.splitlines() == command(*arguments, status=2).out.splitlines()


@pytest.mark.usefixtures("blank_figures")
def test_each_job_is_paired_with_the_best_on_its_own_folds(command, sweep):
    command(*sweep, "model.order=1,2", "seed=0,1", "output=out")
    rows = summary("out")
    for seed in "01":
        best, other = sorted((row for row in rows if row["seed"] == seed), key=lambda row: float(row["perplexity"]))
        value, low, high = (float(other[f"perplexity_difference{end}"]) for end in ("", "_low", "_high"))
        assert (best["best"], other["best"], best["perplexity_difference"]) == (best["folder"], best["folder"], "0.0")
        assert low < value == pytest.approx(float(other["perplexity"]) - float(best["perplexity"]), abs=1e-4)
        assert high - low < float(other["perplexity_high"]) - float(other["perplexity_low"])
        shown_value, _, interval = shown(Estimate(value, low, high)).partition(" ")
        assert shown_value in Path("out/tables/differences.tex").read_text()
        assert interval in Path("out/report.html").read_text()

    Path("out", rows[0]["folder"], "outcomes.npz").write_bytes(b"PK\x03\x04 cut short")
    assert "2 of 4 jobs have no paired difference" in command(*sweep, "model.order=1,2", "seed=0,1", "output=out").out


def test_a_key_in_the_wrong_place_is_named_with_its_remedy(command):
    run = ("run", "experiment=perplexity", "corpus=surrogate", "evaluation.folds=2")
    assert "model.order=3" in command(*run, "order=3", status=2).err
    assert "corpus.path=FILE" in command("run", "corpus=mine.csv", status=2).err
    with warnings.catch_warnings(action="default"):
        assert "+order has no effect. Did you mean model.order?" in command(*run, "+order=3").err
