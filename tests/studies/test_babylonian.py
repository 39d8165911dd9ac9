"""The published test of restoration, on a small stand-in whose ranks can be worked out on paper."""

import csv
import json
from pathlib import Path

import pytest

from indus_prob.corpus.registry import DATASETS

pytestmark = pytest.mark.usefixtures("draft_figures")
BIGRAM = ("run", "experiment=babylonian", "model=ngram", "output=out")


def line(fifth, last="j"):
    return f"<i> b c d {fifth} f g h i {last}\n"


@pytest.fixture
def folder():
    """In training the fifth token is x, then y, then z. The last ranked line hides a token that was never seen."""
    folder = DATASETS["babylonian"].path
    folder.mkdir(parents=True)
    (folder / "train.txt").write_text(line("x") * 9 + line("y") * 5 + line("z") * 2 + "\n<BRK> k\n")
    (folder / "valid.txt").write_text(line("x") + line("y", "<BRK>") + "too short\n")
    (folder / "MRRLines_20102019.txt").write_text(line("x") + line("x") + line("y") + line("z") + line("new"))
    (folder / "MRRLog20102019.txt").write_text("1\n1\n1\n7\n-1\n")
    return folder


def metrics():
    return json.loads(Path("out/metrics.json").read_text())


def test_ranks_are_measured_beside_the_published_ones(folder, command):
    printed = command(*BIGRAM).out
    ours, theirs = (2 + 1 / 2 + 1 / 3) / 5, (3 + 1 / 7) / 5
    expected = {"top_1": 40, "top_5": 80, "mrr": ours, "published_top_1": 60, "published_top_5": 60}
    expected |= {"published_top_10": 80, "published_mrr": theirs, "lead_top_1": -20, "lead_mrr": ours - theirs}
    assert {key: metrics()[key] for key in expected} == pytest.approx(expected)
    assert "within chance" in printed
    assert "line's end" in printed
    with Path("out/tables/lines.csv").open(encoding="utf-8") as handle:
        ranks = [(row["rank"], row["published rank"]) for row in csv.DictReader(handle)]
    assert ranks == [("1", "1"), ("1", "1"), ("2", "1"), ("3", "7"), ("", "")]


@pytest.mark.parametrize(("setting", "lines"), [("babylonian.position=2", 5), ("babylonian.lines=valid", 1)])
def test_other_hidden_tokens_are_not_set_beside_the_published_ranks(folder, command, setting, lines):
    command(*BIGRAM, setting)
    assert (metrics()["lines"], metrics()["top_1"]) == (lines, 100)
    assert "published_top_1" not in metrics()


def test_ranks_that_do_not_fit_the_lines_are_refused(folder, command):
    (folder / "MRRLog20102019.txt").write_text("1\n")
    assert "a rank for each of 5 lines" in command(*BIGRAM, status=2).err


def test_the_published_ranks_give_the_published_figures(data, command):
    command(*BIGRAM)
    published = [metrics()[f"published_{key}"] for key in ("top_1", "top_5", "top_10")]
    assert published == pytest.approx([85.4, 93.3, 94.6], abs=0.05)
    assert (metrics()["lines"], round(metrics()["published_mrr"], 3)) == (519, 0.887)
