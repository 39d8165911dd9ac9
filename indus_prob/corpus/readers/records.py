"""JSON and JSON Lines. A text is a string or a list of signs, alone or in an object."""

import json
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

from indus_prob.corpus.readers import cisi
from indus_prob.corpus.readers.cells import LINE_ENDS
from indus_prob.corpus.readers.layout import ID_NAMES, TEXT_NAMES, field_name
from indus_prob.corpus.readers.source import Contents, Findings, Row, Source, batched


def loads(text: str) -> Any:
    """Parse JSON with numbers kept as written, so that the id 1018.10 survives."""
    try:
        return json.loads(text, parse_int=str, parse_float=str, object_pairs_hook=_without_repeats)
    except RecursionError as error:
        raise json.JSONDecodeError("Nested too deeply", text, 0) from error


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    fields = dict(pairs)
    if len(fields) < len(pairs):
        keys = [key for key, _ in pairs]
        raise json.JSONDecodeError(f"The key {max(keys, key=keys.count)!r} stands twice in one object", "", 0)
    return fields


def parse_document(text: str, source: Source) -> Any:
    """Parse a JSON document, or name the line at which it goes wrong."""
    try:
        return loads(text)
    except json.JSONDecodeError as error:
        place = error.lineno if error.doc else None
        raise source.error(f"this is not valid JSON ({error.msg}). Mend it", place) from error


def looks_like_lines(opening: str) -> bool:
    """Say whether a file starts with one whole JSON value on a line, and goes on."""
    first, _, rest = opening.replace("\r", "\n").partition("\n")
    try:
        loads(first)
    except json.JSONDecodeError:
        return False
    return bool(rest.strip())


def read_lines(lines: Iterable[str], source: Source) -> Contents:
    """Read a text from each line of JSON Lines."""
    return Contents(Findings(), batched(_line_rows(lines, source)))


def _line_rows(lines: Iterable[str], source: Source) -> Iterator[Row]:
    for place, line in enumerate(lines, 1):
        if line.strip() and place > source.options.skip_rows:
            try:
                yield _read_value(place, loads(line), source)
            except json.JSONDecodeError as error:
                yield Row(place, line.strip(), error=f"this is not valid JSON ({error.msg}). Mend this line")


def read_document(text: str, source: Source) -> Contents:
    """Read a list of texts, an object that holds one such list, one record, or an object from ids to texts."""
    document = parse_document(text, source)
    notes = []
    if isinstance(document, dict):
        key = _key_of_texts(document, source)
        if key is not None:
            notes.append(f"Read the list {key!r}.")
            document = document[key]
        elif _text_keys(document, source):
            document = [document]
        else:
            return Contents(Findings("item"), batched(_keyed_rows(document, source)))
    if not isinstance(document, list):
        raise source.error('this JSON holds no texts. Write a list such as [{"id": "1", "text": "267 99"}]')
    if cisi.is_artefact(document):
        return Contents(replace(cisi.FINDINGS, unit="item").after_notes(notes), batched(cisi.read_artefact(document)))
    rows = (_read_value(place, value, source) for place, value in enumerate(document, 1))
    return Contents(Findings("item", notes=tuple(notes)), batched(rows))


def _key_of_texts(document: dict[str, Any], source: Source) -> str | None:
    """Return the key of the list that holds the texts, if the object has one."""
    list_keys = [key for key, value in document.items() if isinstance(value, list) and value]
    if source.options.sheet in list_keys:
        return source.options.sheet
    candidates = [key for key in list_keys if _holds_texts(key, document[key])]
    if len(candidates) > 1:
        raise source.error(f"it is not clear which list holds the texts ({', '.join(candidates)}). Give --sheet")
    return candidates[0] if candidates else None


def _keyed_rows(document: dict[str, Any], source: Source) -> Iterator[Row]:
    for place, (label, value) in enumerate(document.items(), 1):
        yield _read_value(place, value, source, keyed=True)._replace(id=label)


def _holds_texts(key: str, values: list[Any]) -> bool:
    return field_name(key) in ("texts", "inscriptions", "corpus", "data") or isinstance(values[0], dict | list)


def _text_keys(record: dict[str, Any], source: Source) -> list[str]:
    wanted = TEXT_NAMES if source.options.column is None else (field_name(str(source.options.column)),)
    return [key for key in record if field_name(key) in wanted]


def _read_value(place: int, value: Any, source: Source, keyed: bool = False) -> Row:
    """Read a text, or a record that holds one. `keyed` says that it stands under its id in an object."""
    if not isinstance(value, dict):
        return _read_text(place, value)
    text_keys = _text_keys(value, source)
    if len(text_keys) != 1:
        names = ", ".join(text_keys or value)
        if not text_keys and source.options.column is None and keyed:
            remedy = "Flatten them into one list, or if one of these fields is the text give --column"
            return Row(place, "", error=f"the texts seem to be nested in a further object ({names[:80]}). {remedy}")
        return Row(place, "", error=f"it is not clear which field holds the text ({names}). Give --column")
    (text_key,) = text_keys
    metadata = {field_name(key): _as_text(item) for key, item in value.items() if key != text_key}
    id_names = ID_NAMES if source.options.id_column is None else (field_name(str(source.options.id_column)),)
    label = next((metadata.pop(name) for name in id_names if name in metadata), None)
    cells = {key: _as_text(item) for key, item in value.items()} if source.keeps_cells and not keyed else None
    row = _read_text(place, value[text_key])
    return Row(place, row.text, label, metadata, row.error, cells)


def _read_text(place: int, value: Any) -> Row:
    if value is None or isinstance(value, str):
        return Row(place, (value or "").strip())
    if not isinstance(value, list):
        return Row(place, _as_text(value), error="a text must be a string or a list of signs")
    for number, item in enumerate(value, 1):
        if not isinstance(item, str) or not (item.strip() or item in LINE_ENDS):
            fault = (
                f'item {number} of the list of signs is {json.dumps(item)[:40]}. Write a sign, or "?" for a lost one'
            )
            return Row(place, _as_text(value), error=fault)
    return Row(place, " ".join("_".join(item.split()) or "\n" for item in value).strip())


def _as_text(value: Any) -> str:
    """Write any JSON value as a string of valid Unicode."""
    if value is None:
        return ""
    text = value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
    return text.strip().encode(errors="replace").decode()
