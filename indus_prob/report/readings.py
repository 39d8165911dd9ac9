"""One offline, searchable page of texts and their readings."""

import re
from collections.abc import Sequence

from markupsafe import Markup, escape

from indus_prob.corpus.glyphs import Glyphs
from indus_prob.corpus.signs import OPEN, SignList
from indus_prob.notes import percent
from indus_prob.report.folder import templates
from indus_prob.restoration import accounts
from indus_prob.restoration.accounts import Edition

_BRACKETED = re.compile(r"(?<!\\)\[(.+?)(?<!\\)\]")
_COUNTED_LOSS = re.compile(r"\?\{(\d+)(,\d+)?\}")


def render_readings(
    title: str,
    opening: Sequence[str],
    edition: Edition,
    sites: Sequence[str],
    signs: SignList,
    glyphs: Glyphs,
    small_print: Sequence[str] = (),
) -> str:
    """Return the page as HTML. `opening` holds paragraphs and cautions for its top, and `sites` has each text's."""
    return (
        templates()
        .get_template("atlas.html")
        .render(
            title=title,
            opening=opening,
            small_print=[*small_print, glyphs.note],
            edition=edition,
            entries=list(zip(edition.accounts, sites, strict=True)),
            sites=sorted(set(sites) - {""}),
            numbered=signs.name != OPEN,
            glyphs=glyphs,
            words=accounts,
            percent=percent,
            highlighted=_highlighted,
            drawable=_drawable,
        )
    )


def _highlighted(written: str) -> Markup:
    """Escape a reading, and mark what stands in its brackets."""
    return Markup(_BRACKETED.sub(r"[<mark>\1</mark>]", str(escape(written))))


def _drawable(tokens: str) -> str:
    """Leave only `?` and `…` for the losses among glyphs, where the native notation's counts would puzzle."""
    return _COUNTED_LOSS.sub(lambda loss: "…" if loss[2] else " ".join("?" * int(loss[1])), tokens.replace("...", "…"))
