"""A long file goes through in batches, in several threads. Where it is cut makes no difference."""

import json
from pathlib import Path

import pytest

import indus_prob as ip


@pytest.fixture
def in_small_batches(monkeypatch):
    def shrink():
        monkeypatch.setattr("indus_prob.corpus.readers.decoding._BLOCK_BYTES", 200)
        monkeypatch.setattr("indus_prob.corpus.loading._BATCH_CHARACTERS", 900)
        monkeypatch.setattr("indus_prob.corpus.tokens._BLOCK_CHARACTERS", 50)

    return shrink


@pytest.mark.parametrize("name", ["restore", "score"])
@pytest.mark.parametrize("form", ["jsonl", "csv"])
def test_many_batches_give_what_one_does(command, in_small_batches, name, form):
    texts = list(ip.load_model().sample(200))
    texts[100::7] = [f"{text} ?" for text in texts[100::7]]
    texts[150] = "999"
    Path("texts.txt").write_text("\n".join(texts))
    asked = (name, "--input=texts.txt", f"--format={form}", "--skip-bad-rows")
    whole = command(*asked).out
    in_small_batches()
    assert command(*asked).out == whole


def test_a_file_that_breaks_off_gives_its_earlier_rows_and_replaces_nothing(command, in_small_batches):
    in_small_batches()
    Path("texts.txt").write_text("267 99 342\n" * 300 + "267 \0\n")
    printed = command("score", "--input=texts.txt", "--format=jsonl", status=2)
    ids = [json.loads(line)["id"] for line in printed.out.splitlines()]
    assert "line 301" in printed.err
    assert len(ids) > 240
    assert ids == [str(number + 1) for number in range(len(ids))]

    Path("scores.csv").write_text("old")
    command("score", "--input=texts.txt", "--output=scores.csv", status=2)
    assert {path.name for path in Path().iterdir()} == {"texts.txt", "scores.csv"}
    assert Path("scores.csv").read_text() == "old"
