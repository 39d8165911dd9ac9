"""Comments for the config that `--cfg` prints, which say what the model's options and the corpus's keys mean."""

import re
import textwrap
from contextlib import suppress

from indus_prob.corpus.options import ReadOptions
from indus_prob.docstrings import field_docstrings
from indus_prob.errors import InputError
from indus_prob.models.options import option_meanings

_WIDTH = 100
_SECTION = re.compile(r"^(model|corpus):\n(?:  .*\n)+", re.MULTILINE)
_KEY = re.compile(r"^  (\w+):", re.MULTILINE)
_FAMILY = re.compile(r"^  family: (\w+)$", re.MULTILINE)


def explained(config: str) -> str:
    """Put a comment above each key of `model` and `corpus` that has a docstring. The YAML's values stay as they are."""
    return _SECTION.sub(_explained_section, config)


def _explained_section(section: re.Match[str]) -> str:
    meanings = field_docstrings(ReadOptions) if section[1] == "corpus" else _model_meanings(section[0])

    def commented(key: re.Match[str]) -> str:
        lines = textwrap.wrap(meanings.get(key[1], ""), _WIDTH)
        return "".join(f"  # {line}\n" for line in lines) + key[0]

    return _KEY.sub(commented, section[0])


def _model_meanings(section: str) -> dict[str, str]:
    if family := _FAMILY.search(section):
        with suppress(InputError):  # a config may be printed without the plugin that defines its family
            return option_meanings(family[1])
    return {}
