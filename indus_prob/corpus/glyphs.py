"""The signs' shapes, if the user has the font. It is under the GPL, so it is not bundled."""

import base64
import io
from collections.abc import Collection
from dataclasses import dataclass, field
from pathlib import Path

from indus_prob.corpus.registry import DATASETS
from indus_prob.corpus.sign_map import sign_map
from indus_prob.corpus.signs import NUMBERINGS, numbered_list
from indus_prob.errors import InputError

_FIRST_CODE_POINT = 0xE000
"""A glyph's code point is this plus its Wells number."""


@dataclass(frozen=True)
class Glyphs:
    """The character that draws each sign. With no font there are none."""

    font: Path | None = None
    characters: dict[str, str] = field(default_factory=dict)
    note: str = ""

    def strip(self, text: str) -> list[tuple[str, str | None]]:
        """Pair each token with its glyph or None, from left to right on the page. A doubtful sign is drawn too."""
        drawn = [(token, self.characters.get(token.removeprefix("*"))) for token in reversed(text.split())]
        return drawn if self.font else []

    def embedded(self, only: Collection[str] | None = None) -> str:
        """Return the font, or only some of its characters, as Base64, so that a page needs no other file."""
        if self.font is None or only is None:
            return base64.b64encode(self.font.read_bytes() if self.font else b"").decode()
        from fontTools import subset
        from fontTools.ttLib import TTFont

        options = subset.Options(name_IDs=["*"])  # which hold its licence
        options.drop_tables += ["FFTM"]
        subsetter = subset.Subsetter(options)
        data = io.BytesIO()
        subsetter.populate(text="".join(only))
        with TTFont(self.font) as font:
            subsetter.subset(font)
            font.save(data)
        return base64.b64encode(data.getvalue()).decode()


def find_glyphs(signs: str) -> Glyphs:
    """Return the glyphs of a sign list, or none and a note on how to get them."""
    from fontTools.ttLib import TTFont, TTLibError

    if signs not in NUMBERINGS:
        return Glyphs()
    needed = ["glyphs"] if signs == "wells" else ["glyphs", "cisi"]
    if missing := [name for name in needed if not DATASETS[name].path.exists()]:
        commands = " and ".join(f"`indus-prob data fetch {name}`" for name in missing)
        return Glyphs(note=f"To see the signs drawn beside their numbers, run {commands}.")
    font = DATASETS["glyphs"].path
    try:
        with TTFont(font) as opened:
            present = set(opened.getBestCmap())
    except (TTLibError, OSError) as error:
        raise InputError(f"{font}: this is not a font. Run `indus-prob data fetch glyphs`.") from error
    if signs == "wells":
        wells_forms: dict[str, tuple[str, ...]] = {sign: (sign,) for sign in numbered_list("wells").signs}
    else:
        wells_forms = sign_map(signs, "wells")
    code_points = {
        sign: [_FIRST_CODE_POINT + int(form) for form in forms if _FIRST_CODE_POINT + int(form) in present]
        for sign, forms in wells_forms.items()
    }
    note = (
        "Glyphs run from right to left, in the font of the decipher-indus project (GPL-3.0). A sign with no glyph "
        "shows its number."
    )
    if signs != "wells":
        several = sum(len(points) > 1 for points in code_points.values())
        note += (
            f" The font follows Wells, and is reached through the CISI sign map. For {several} signs that map gives "
            "several forms, of which the first is drawn, and some signs share a form: the number, not the glyph, "
            "identifies a sign."
        )
    return Glyphs(font, {sign: chr(points[0]) for sign, points in code_points.items() if points}, note)
