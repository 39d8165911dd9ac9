"""`data list | fetch | add`, against a server on loopback. The real addresses are never tried."""

import hashlib
import json
import threading
from dataclasses import replace
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest
import samples

import indus_prob as ip
from indus_prob.corpus.registry import DATASETS, data_folder
from indus_prob.corpus.surrogate import surrogate_corpus
from indus_prob.files import digest

BODIES = {
    "/icit": samples.ICIT.encode(),
    "/ebuds": "\r\n".join(surrogate_corpus()).encode(),
    "/reversed": "\n".join(surrogate_corpus().flipped()).encode(),
    "/cisi": samples.zipped(
        {f"repo-1/{name}": text for name, text in samples.cisi_files().items()} | {"repo-1/x.py": ""}
    ),
    **{f"/babylonian/{member}": b"<i> a-na </i> <BRK>\n\n# ? x\n" for member in DATASETS["babylonian"].members},
    "/page": b"<html>Please sign in</html>",
}


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        body = BODIES.get(self.path.removesuffix("-cut"))
        self.send_response(404 if body is None else 200)
        self.send_header("Content-Length", str(len(body or b"")))
        self.end_headers()
        self.wfile.write((body or b"")[: 40 if self.path.endswith("-cut") else None])

    def log_message(self, *arguments):
        pass


@pytest.fixture
def server(monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setitem(DATASETS, "icit", replace(DATASETS["icit"], sha256=hashlib.sha256(BODIES["/icit"]).hexdigest()))
    with HTTPServer(("127.0.0.1", 0), Handler) as running:
        threading.Thread(target=running.serve_forever, args=(0.01,)).start()
        yield f"http://127.0.0.1:{running.server_port}"
        running.shutdown()


def test_fetch_shows_the_terms_checks_and_installs(server, command):
    assert "Wells and Fuls" in command("data", "fetch", "icit", "--url", f"{server}/icit").err
    assert len(ip.read_corpus("icit")) == 3
    rows = map(json.loads, command("data", "list", "--format", "jsonl").out.splitlines())
    assert [row["name"] for row in rows if row["present"]] == ["icit"]
    assert "GPL-3.0" in command("data", "list").out


@pytest.mark.parametrize(
    ("path", "message"), [("/icit-cut", "cut off"), ("/absent", "404"), ("/page", "not the pinned copy")]
)
def test_a_failed_fetch_leaves_the_old_copy_and_nothing_else(server, command, path, message):
    (data_folder() / "icit.csv").write_text("old")
    assert message in command("data", "fetch", "icit", "--url", server + path, status=2).err
    assert [file.read_text() for file in data_folder().iterdir()] == ["old"]


def test_a_file_whose_bytes_are_not_pinned_is_checked_by_its_counts(server, command):
    command("data", "fetch", "ebuds", "--url", f"{server}/reversed", status=2)
    command("data", "fetch", "ebuds", "--url", f"{server}/ebuds")
    assert len(ip.read_corpus("ebuds")) == 1548


def test_the_right_counts_in_the_wrong_order_are_refused(command, write):
    texts = ip.read_corpus("surrogate")
    scrambled = write("a.txt", "\n".join(" ".join(sorted(text.split())) for text in texts))
    assert "not the pinned copy" in command("data", "add", "ebuds", scrambled, status=2).err
    command("data", "add", "ebuds", write("ebuds.txt", "\n".join(texts)).parent)


def test_folders_are_taken_from_an_archive(server, command, monkeypatch, tmp_path):
    samples.install_cisi(tmp_path)
    monkeypatch.setitem(DATASETS, "cisi", replace(DATASETS["cisi"], sha256=digest(tmp_path / "cisi")))
    command("data", "fetch", "cisi", "--url", f"{server}/cisi")
    command("data", "add", "cisi", tmp_path / "cisi")
    assert sorted(path.name for path in (data_folder() / "cisi").iterdir()) == ["corpus", "features"]


def test_several_files_are_fetched_into_one_folder_and_read_as_parts(server, command, monkeypatch, tmp_path):
    dataset = DATASETS["babylonian"]
    copy = tmp_path / "copy"
    copy.mkdir()
    for member in dataset.members:
        (copy / member.rpartition("/")[2]).write_bytes(BODIES[f"/babylonian/{member}"])
    assert (
        "not the pinned copy" in command("data", "fetch", "babylonian", "--url", f"{server}/babylonian", status=2).err
    )
    monkeypatch.setitem(DATASETS, "babylonian", replace(dataset, sha256=digest(copy)))
    command("data", "fetch", "babylonian", "--url", f"{server}/babylonian/")
    command("data", "add", "babylonian", copy)
    for name in ("babylonian", "babylonian:ranked"):
        corpus = ip.read_corpus(name)
        assert [corpus.signs.signs[code] for code in corpus.codes] == ["<i>", "a-na", "</i>", "<BRK>", "#", "?", "x"]
    assert "train, valid, test, ranked" in command("corpus", "babylonian:other", status=2).err
    (copy / "valid.txt").unlink()
    assert "valid.txt is not there" in command("data", "add", "babylonian", copy, status=2).err


def test_add_refuses_other_data(command, write):
    assert "nothing was installed" in command("data", "add", "m77", write("m.csv", samples.M77), status=2).err


def test_the_real_files_pass_their_checks(data, command, monkeypatch, tmp_path):
    monkeypatch.setenv("INDUS_PROB_DATA", str(tmp_path / "fresh"))
    for name, dataset in DATASETS.items():
        command("data", "add", name, data / dataset.file)
        assert digest(dataset.path) == digest(data / dataset.file)
