"""The public datasets: where each comes from, whose it is, and where the user's copy lives."""

import os
from dataclasses import dataclass
from pathlib import Path

from platformdirs import user_cache_path

from indus_prob.errors import InputError


def data_folder() -> Path:
    """Return the folder that `INDUS_PROB_DATA` names, or else the user's cache folder."""
    return Path(os.environ.get("INDUS_PROB_DATA") or user_cache_path("indus-prob")).expanduser()


@dataclass(frozen=True)
class Dataset:
    """Other people's data, pinned to one commit of a GitHub repository."""

    name: str
    description: str
    file: str
    """The path of the user's copy within the data folder."""
    signs: str | None
    """The sign list, or None if this is not a corpus."""
    repository: str
    commit: str
    remote: str | None
    """The path in the repository of the file, or of the folder above `members`. None takes the whole archive."""
    credit: str
    terms: str
    sha256: str | None = None
    counts: tuple[int, int, int] | None = None
    """The counts of texts, tokens and distinct signs that check a file whose bytes may vary, beside EBUDS's pairs."""
    members: tuple[str, ...] = ()
    """The paths under `remote` of several files that are fetched one by one, and kept together in one folder."""

    @property
    def url(self) -> str:
        """Return the address to download it from."""
        if self.remote is None:
            return f"https://github.com/{self.repository}/archive/{self.commit}.zip"
        return f"https://raw.githubusercontent.com/{self.repository}/{self.commit}/{self.remote}"

    @property
    def path(self) -> Path:
        """Return where the user's copy lives, whether or not it is there."""
        return data_folder() / self.file

    def require(self) -> Path:
        """Return the path of the user's copy, or raise an error that says how to get one."""
        if not self.path.exists():
            raise InputError(
                f"{self.name} is not in the data folder ({data_folder()}). Get it with `indus-prob data fetch "
                f"{self.name}`, or `indus-prob data add {self.name} PATH` if you have a copy."
            )
        return self.path


_DATASETS = (
    Dataset(
        name="ebuds",
        description="The paper's corpus: 1,548 intact, distinct texts",
        file="ebuds.txt",
        signs="mahadevan",
        repository="harishan-thevalingam/learning-distributions-in-the-indus-script",
        commit="d75d70e92552d34967030ea403d2aa93581b05d7",
        remote="induscorpus.txt",
        credit="Mahadevan 1977; Yadav et al. 2010",
        terms="No licence stated",
        counts=(1548, 7000, 377),
    ),
    Dataset(
        name="m77",
        description="Mahadevan's concordance: 3,573 lines, with damage",
        file="m77.csv",
        signs="mahadevan",
        repository="joyboseroy/indus_decipher",
        commit="ddc73d2353db239721899c9ffe3d8e1acba25e67",
        remote="data/m77_indusscript_real_corpus.csv",
        credit="Mahadevan 1977; Roja Muthiah Research Library (indusscript.in)",
        terms="No open licence known",
        counts=(3573, 14153, 417),
    ),
    Dataset(
        name="icit",
        description="5,680 inscriptions with sites and object types",
        file="icit.csv",
        signs="wells",
        repository="yajnadevam/lipi",
        commit="98b293971422daba0a94f8c54c1aa4952eea3a8a",
        remote="src/assets/data/inscriptions.csv",
        credit="Numbering by Wells and Fuls",
        terms="No licence stated",
        sha256="b19e6b698850e93ae3acb90902cad4004353cd830c540d5125237ff76a0ab271",
    ),
    Dataset(
        name="cisi",
        description="179 seals, and the map between the three sign lists",
        file="cisi",
        signs="parpola",
        repository="mayig/indus-valley-script-corpus",
        commit="ad2f1e218a34b8c33c57de0d6cb8d99272765bbb",
        remote=None,
        credit="Parpola et al.; digitised by Michael Carlson",
        terms="MIT",
        sha256="ceab78e3d806b9ff5d3dea19226da70c68bb2fb953f486af525afa0e7322854e",
    ),
    Dataset(
        name="sproat",
        description="Seven non-linguistic systems and Indus bar seals, read as sproat:NAME",
        file="sproat/corpora.zip",
        signs="open",
        repository="rwsproat/non-linguistic-symbols",
        commit="44e1ee306df96c6c5f978ec9d36415515ab61eaf",
        remote="corpora.zip",
        credit="Sproat 2014; Wu, Solman, Linehan and Sproat 2012",
        terms="Apache-2.0",
        sha256="fb50ff5acb5221ba75e134cc7a36619e1d990b5680ad8681bcde5c447b6b8f73",
    ),
    Dataset(
        name="brent",
        description="9,790 English utterances in phonemes, whose words are known",
        file="brent.txt",
        signs="open",
        repository="kamperh/dpdp_aernn",
        commit="41092253a3819783aaf036d253ed83a065e128f3",
        remote="data/br-phono.txt",
        credit="Bernstein Ratner 1987, in CHILDES; phonemes by Brent 1999",
        terms="The repository is MIT; CHILDES has terms of its own",
        sha256="82832accdb599f75bf109c059aca3e8bc7163e8cb72cdafe022bf1d41c4642d0",
    ),
    Dataset(
        name="proto_elamite",
        description="1,467 Proto-Elamite tablets, with damage",
        file="proto_elamite.atf.bz2",
        signs="open",
        repository="sfu-natlang/pe-decipher-toolkit",
        commit="404f0505c1ece2baf1efd1f9bd9a21f4e8b39ab4",
        remote="data/cdli_atf_20180602.txt.bz2",
        credit="The Cuneiform Digital Library Initiative; Born et al. 2019",
        terms="The repository is LGPL-3.0",
        sha256="2ee215faadd1fc8d9a28d3de0131486a943e69096e79e36dca314193a4495fa9",
    ),
    Dataset(
        name="babylonian",
        description="Late Babylonian lines, with a published test of restoration, read as babylonian:PART",
        file="babylonian",
        signs="open",
        repository="DigitalPasts/Atrahasis",
        commit="cf297cc54d919c4493539b04f1e18bd88b61c957",
        remote="",
        credit="Fetaya, Lifshitz, Aaron and Gordin 2020; texts by F. Joannès and the Achemenet programme",
        terms="CC BY-SA 3.0",
        sha256="a16386c687deb25819c7fc43f7fc94f09afd2978c963fed8c2c063b2e5eaa40c",
        members=(
            "data/achemenet_data_20102019/train.txt",
            "data/achemenet_data_20102019/valid.txt",
            "data/achemenet_data_20102019/test.txt",
            "logs/MRRLines_20102019.txt",
            "logs/MRRLog20102019.txt",
        ),
    ),
    Dataset(
        name="glyphs",
        description="A font of the signs, for reports",
        file="glyphs/IndusFont.ttf",
        signs=None,
        repository="decipher-indus/font",
        commit="c8a02a373a7cb449d1fe1f03e781e4510f6bb201",
        remote="IndusFont.ttf",
        credit="The decipher-indus project",
        terms="GPL-3.0",
        sha256="28fd67f6a14c654c89847862f133975ef037e6705d5addb35a030e45c18894e3",
    ),
)
DATASETS = {dataset.name: dataset for dataset in _DATASETS}
