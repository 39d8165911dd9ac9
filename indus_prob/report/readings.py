"""One offline, searchable page of damaged lines and their readings."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from indus_prob.corpus.glyphs import Glyphs
from indus_prob.corpus.signs import OPEN, SignList
from indus_prob.models.readings import WEIGHT
from indus_prob.notes import cited, percent
from indus_prob.report.folder import templates
from indus_prob.restoration.request import Request


class Entry(NamedTuple):
    """One damaged line on the page."""

    row: Mapping[str, Any]
    """The fields of `restore --if-lost --as-written`."""
    site: str = ""
    source: str = ""
    """The line as it was written, if the page is to show readings in that way too."""
    remark: str = ""


def render_readings(
    title: str,
    opening: Sequence[str],
    entries: Sequence[Entry],
    request: Request,
    signs: SignList,
    glyphs: Glyphs,
    small_print: Sequence[str] = (),
) -> str:
    """Return the page as HTML. `opening` holds paragraphs and cautions for its top."""
    legend = (
        "Readings are suggestions from the order of signs alone. They are to be checked against the object, and say "
        "nothing of meaning. Numbers are in reading order, with restored signs marked. ? is one lost sign, ... is 1 to "
        f"{request.reading.max_gap}, ?{{0,3}} is 0 to 3, and * marks a doubtful sign."
    )
    return (
        templates()
        .get_template("atlas.html")
        .render(
            title=title,
            opening=[*opening, legend],
            small_print=[*small_print, glyphs.note],
            weight=WEIGHT,
            entries=entries,
            sites=sorted({entry.site for entry in entries} - {""}),
            numbered=signs.name != OPEN,
            doubt_weight=request.doubt_weight,
            glyphs=glyphs,
            percent=percent,
            cited=cited,
        )
    )
