"""The everyday commands."""

import csv
import io
import json
import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest
import samples

import indus_prob as ip
from indus_prob.corpus.surrogate import surrogate_corpus


def rows(printed):
    return [json.loads(line, parse_constant=pytest.fail) for line in printed.out.splitlines()]


def test_restore_has_the_documented_fields(command):
    one, other = rows(command("restore", "267 99 ? 342", "267 ?{0,2} 342", "--top", 1, "--format", "jsonl"))
    share = pytest.approx(0.108, abs=1e-3)
    assert one == {
        "id": "1",
        "text": "267 99 ? 342",
        "log_prob": pytest.approx(-5.409, abs=1e-3),
        "readings": [{"signs": ["267", "99", "48", "342"], "probability": share}],
        "gaps": [{"position": 2, "candidates": [{"sign": "48", "probability": share}]}],
    }
    assert [length["length"] for length in other["gaps"][0]["lengths"]] == [0, 1, 2]


def test_score_and_corpus_have_the_documented_fields(command, write):
    expected = {"id": "1", "text": "267 99 48 342", "log_prob": pytest.approx(-7.630, abs=1e-3)}
    assert rows(command("score", "M267-099-48-342", "--format", "jsonl")) == [expected]
    assert rows(command("corpus", write("a.txt", "267 99 ? 342"), "--format", "jsonl")) == [
        {"id": "1", "text": "267 99 ? 342"}
    ]


def test_max_gap_and_doubt_weight_reach_the_model(command):
    (row,) = rows(command("score", "*267 ... 342", "--max-gap", 2, "--doubt-weight", 0.9, "--format", "jsonl"))
    assert row["log_prob"] == pytest.approx(ip.load_model().log_prob("*267 ?{1,2} 342", doubt_weight=0.9).item())


@pytest.mark.parametrize("name", ["restore", "score"])
def test_a_bad_row_stays_in_its_place_and_the_others_are_done(command, write, name):
    path = write("a.csv", "id,text\nA,267 ? 342\nB,267 999\nC,\nD,342\n")
    printed = command(name, "--input", path, "--output", "out.jsonl", status=2)
    written = [json.loads(line) for line in Path("out.jsonl").read_text().splitlines()]
    assert [(row["id"], "error" in row) for row in written] == [("A", False), ("B", True), ("C", True), ("D", False)]
    assert "a.csv, line 3" in printed.err
    assert printed.err.count("Error") == 1


def test_a_text_that_only_the_model_refuses_is_a_bad_row_too(command, write):
    grammar = write("g.pcfg", "S -> 'a' S [0.5] | 'a' [0.5]")
    printed = command("score", "a a", "a " * 201, "a", "--model", grammar, "--format", "jsonl", status=2)
    assert ["error" in row for row in rows(printed)] == [False, True, False]


def test_ids_stay_text_in_a_spreadsheet(command, write):
    path = write("a.csv", "id,text\n=1+1,267 ? 342\n@x,1 2\n")
    for name in ("restore", "score", "corpus"):
        printed = command(name, *["--input"] * (name != "corpus"), path, "--format", "csv")
        assert {row["id"] for row in csv.DictReader(io.StringIO(printed.out))} == {"'=1+1", "'@x"}


def test_train_then_use(command, write):
    path = write("a.txt", "ka ru mi\nka ru\nmi ka ru\n")
    for name in ("m.safetensors", "m.arpa.gz"):
        assert "fallback" in command("train", path, "-o", name, "--order", 3, "--smoothing", "modified_kneser_ney").err
        assert (
            rows(command("restore", "ka ? mi", "--model", name, "--format", "jsonl"))[0]["readings"][0]["signs"][1]
            == "ru"
        )
        printed = command("score", "ka zo", "--model", name, "--format", "jsonl")
        assert rows(printed)[0]["unseen_signs"] == 1
        assert "scored as the unknown sign: 1" in printed.err


def test_probability_zero_is_valid_json_and_explained(command, write):
    command("train", write("a.txt", "a b\nb a"), "-o", "m.safetensors", "--smoothing", "maximum_likelihood")
    (row,) = rows(command("restore", "a a ?", "--model", "m.safetensors", "--format", "jsonl"))
    assert (row["log_prob"], row["readings"], row["note"]) == (
        "-Infinity",
        [],
        "the model gives this text no probability",
    )


def test_a_corpus_that_is_written_out_reads_back_or_says_what_it_lost(command, write):
    path = write("a.jsonl", '{"id": "@1", "text": "=f a", "multi_line": "yes"}')
    assert "lose what cleaning needs: multi_line" in command("corpus", path, "-o", "b.txt").err
    assert "needs columns" in command("corpus", path, "-o", "b.txt", "--metadata", status=2).err
    assert "Warning" not in command("corpus", path, "-o", "b.csv", "--metadata").err
    corpus = ip.read_corpus("b.csv")
    assert (corpus.ids, list(corpus), corpus.metadata["multi_line"][0]) == (["@1"], ["=f a"], "yes")


def test_generate_is_seeded(command):
    texts = command("generate", "--count", 5, "--seed", 3).out
    assert texts.splitlines() == list(ip.load_model().sample(5, seed=3))
    assert texts != command("generate", "--count", 5).out


def test_evidence_samples_and_unplaced_doubt(command, write):
    path = write("m.csv", samples.M77)
    arguments = ("restore", "--input", path, "--evidence", path, "--samples", 3, "--format")
    results = rows(command(*arguments, "jsonl"))
    assert results[2]["parallels"][0] == {"text": "9 342", "ids": ["9802.0"], "distance": 1}
    assert results[2]["readings"][0]["pairs"][0] == {"first": "#", "second": "86", "attested": 0}
    assert len(results[1]["samples"]) == 3
    assert "without saying which" in results[3]["note"]
    for form in ("table", "csv"):
        assert "9 342 (edits: 1; 9802.0)" in command(*arguments, form).out


def test_coverage_from_each_kind_of_calibration(command, write):
    training, held = (write(f"{n}.txt", "\n".join(surrogate_corpus(n)[:200])) for n in (0, 1))
    command("train", training, "-o", "plain.safetensors")
    command("train", training, "-o", "calibrated.safetensors", "--calibrate")

    def sets(*arguments, coverage=0.9):
        (result,) = rows(command("restore", "267 99 ? 342", "--coverage", coverage, "--format", "jsonl", *arguments))
        return result["gaps"][0]["set"]

    assert sets("--model", "plain.safetensors") == sets("--model", "calibrated.safetensors")
    assert "48" in sets("--model", "plain.safetensors", "--calibration", held)
    assert set(sets(coverage=0.5)) < set(sets())
    training.write_text("1 2")
    assert "--calibrate" in command("restore", "?", "--coverage", 0.9, "--model", "plain.safetensors", status=2).err


def test_evidence_and_calibration_are_read_as_the_input_or_the_training_file_was(command, write):
    lines = ["site,text", *["Ur,ro ki ka", "Ur,na ki ka", "Ur,ro na", "Susa,ka ka"] * 5]
    backwards, copy, asked = (write(n, "\n".join(x)) for n, x in (("a.csv", lines), ("b.csv", lines), ("c", ["? ki"])))
    command("train", backwards, "--direction", "reversed", "--where", "site=Ur", "-o", "m.safetensors")

    def restored(*arguments):
        printed = command("restore", *arguments, "--model", "m.safetensors", "--format", "jsonl")
        return rows(printed)[0], printed.err

    row, told = restored("ka ? ro", "--evidence", backwards)
    assert ([pair["attested"] for pair in row["readings"][0]["pairs"]], "Warning" in told) == ([10, 5], False)
    row, told = restored("--input", copy, "--direction", "reversed", "--evidence", copy)
    assert (row["parallels"][0]["text"], row["parallels"][0]["distance"], "Warning" in told) == ("ka ki ro", 0, False)
    assert "b.csv: it is taken to be in reading order" in restored("ka ? ro", "--evidence", copy)[1]
    row, told = restored("--input", asked, "--coverage", 0.5)
    assert "set" in row["gaps"][0]
    assert "written last sign first" in told


def test_credible_intervals_and_family_options(command, write):
    options = ("--set", "chains=1", "--set", "warmup=2", "--set", "draws=20")
    command("train", write("a.txt", "a b c\na c\nb b"), "-o", "m.safetensors", "--family", "bayesian", *options)
    (row,) = rows(command("restore", "a ? c", "--model", "m.safetensors", "--interval", 0.9, "--format", "jsonl"))
    low, high = row["readings"][0]["interval"]
    assert 0 < low < high < 1


def test_corpus_shows_what_it_understood(command, write):
    printed = command("corpus", write("m.csv", samples.M77), "--clean", "--where", "site!=Harappa")
    assert re.search(r"Sign list +mahadevan\nTexts +2,", printed.out)
    assert re.search(r"site!=Harappa +3 +4", printed.out)
    assert "look reversed" in command("corpus", write("r.txt", "342 8\n342 9\n342 7")).err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("train empty.txt -o m.arpa", "empty.txt: there are no texts"),
        ("train a.txt -o m.arpa --order 0", "from 1 to 16"),
        ("train a.txt -o m.arpa --family hmm", "must end in .safetensors."),
        ("train a.txt -o m.safetensors --family hmm --order 2", "option of the hmm family"),
        ("train a.txt -o m.safetensors --family mine", "--plugin"),
        ("train a.txt -o m.safetensors --plugin no.py", "no such Python file"),
        ("train a.txt -o m.safetensors --set order", "name=value"),
        ("restore '267 999 ?'", "'999' is not in the mahadevan sign list"),
        ("restore '1 ?' --device cuda:99", "not present"),
        ("restore '1 ?' --top 0", "--top"),
        ("restore '1 ?' --doubt-weight 2", "--doubt-weight"),
        ("restore '1 ?' --max-gap 99", "--max-gap"),
        ("restore '1 ?' --interval 0.9", "bayesian"),
        ("restore '1 ?' --signs wells", "wells sign list"),
        ("restore", "--input"),
        ("restore a.txt", "--input a.txt"),
        ("restore --input icit.csv", "--convert mahadevan"),
        ("restore --input a.txt --output a.txt", "would be lost"),
        ("restore --input a.txt --output a.ods", ".xlsx"),
        ("restore --input - --shards 2", "every job can read"),
        ("score --input absent.txt --format csv", "no such file"),
        ("score 1 --format xml", "table, jsonl, csv"),
        ("generate --seed -1", "--seed"),
        ("corpus ebuds", "data fetch ebuds"),
        ("data fetch ebud", "Did you mean"),
    ],
)
def test_a_mistake_gets_one_message(command, write, arguments, message):
    for name, content in {"empty.txt": "", "a.txt": "1 2\n2 3\n", "icit.csv": samples.ICIT}.items():
        write(name, content)
    printed = command(*shlex.split(arguments), status=2)
    assert message in printed.err.splitlines()[-1]
    assert printed.err.count("Error:") == 1
    assert "log_prob" not in printed.out


@pytest.mark.parametrize("arguments", [["--help"], ["corpus", "surrogate"], ["data", "list"]])
def test_light_commands_do_not_wait_for_torch(arguments):
    run = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "indus_prob", *arguments], capture_output=True, text=True, check=True
    )
    assert not re.search(r"\| +(torch|hydra|matplotlib|scipy)\n", run.stderr)


@pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
def test_a_terminal_gets_a_progress_bar_and_the_results_stay_clean(write):
    import pty

    path = write("many.txt", "267 ? 342\n" * 20)
    ours, theirs = pty.openpty()
    arguments = [sys.executable, "-m", "indus_prob", "score", "--input", path, "--format", "jsonl"]
    run = subprocess.run(
        arguments, stdout=subprocess.PIPE, stderr=theirs, env=os.environ | {"TERM": "xterm"}, check=True
    )
    shown = os.read(ours, 2**16).decode(errors="replace")
    os.close(ours)
    os.close(theirs)
    assert re.search(r"many\.txt.*%", shown)
    assert [json.loads(line)["id"] for line in run.stdout.splitlines()] == [str(n + 1) for n in range(20)]
