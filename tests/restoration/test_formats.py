"""What the commands write in columns, against the objects that Python gives."""

import csv
import json
from pathlib import Path

import pytest
from pyarrow.parquet import read_table
from small_models import TEXTS, trained

import indus_prob as ip


def levelled(value):
    """Without nulls, and with numbers that need only be close."""
    if isinstance(value, dict):
        return {key: levelled(item) for key, item in value.items() if item is not None}
    if isinstance(value, list):
        return list(map(levelled, value))
    return pytest.approx(value, abs=1e-6) if isinstance(value, float) else value


@pytest.mark.parametrize("family", ["ngram", "recurrent"])
@pytest.mark.parametrize("candidates", [0, 3])
def test_every_format_holds_what_python_gives(command, write, family, candidates):
    texts = [*TEXTS, "y|z ? b", "... ... ..."]
    trained(family).save("m.safetensors")
    expected = [result.to_dict() for result in trained(family).restore(texts, 2, candidates=candidates)]
    source = write("in.csv", "id,text\n" + "".join(f'{n},"{text}"\n' for n, text in enumerate(texts, 1)) + "=x,\n")
    for name in ("out.jsonl", "out.parquet", "out.tsv"):
        flags = ("--model", "m.safetensors", "--top", 2, "--candidates", candidates)
        command("restore", "-i", source, "-o", name, *flags, status=2)
    *lines, failed = map(json.loads, Path("out.jsonl").read_text().splitlines())
    assert (lines, set(failed)) == (levelled(expected), {"id", "text", "error"})
    assert levelled(read_table("out.parquet").to_pylist()) == [*lines, failed]
    with Path("out.tsv").open(newline="") as handle:
        *cells, last = csv.DictReader(handle, delimiter="\t")
    readings = [(row["id"], " ".join(own["signs"]), own["probability"]) for row in lines for own in row["readings"]]
    assert [(row["id"], row["reading"], float(row["probability"])) for row in cells] == readings
    assert (last["id"], last["rank"], last["error"]) == ("'=x", "", failed["error"])


@pytest.mark.parametrize("name", ["texts.parquet", "texts.tsv"])
def test_generated_texts_are_read_back(command, name):
    command("generate", "--count", 30, "--output", name)
    corpus = ip.read_corpus(name)
    assert (list(corpus), corpus.ids[-1]) == (list(ip.load_model().sample(30)), "30")
