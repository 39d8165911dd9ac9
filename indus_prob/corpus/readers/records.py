"""JSON and JSON Lines. A text is a string or a list of signs, alone or in an object."""

import json
from collections.abc import Iterable, Iterator
from typing import Any

from indus_prob.corpus.readers import cisi
from indus_prob.corpus.readers.layout import ID_NAMES, TEXT_NAMES, field_name
from indus_prob.corpus.readers.source import Row, Source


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
    """Whether a file starts with one whole JSON value on a line, and goes on."""
    first, _, rest = opening.replace("\r", "\n").partition("\n")
    try:
        loads(first)
    except json.JSONDecodeError:
        return False
    return bool(rest.strip())


def read_lines(lines: Iterable[str], source: Source) -> Iterator[Row]:
    """One text from each line of JSON Lines."""
    for place, line in enumerate(lines, 1):
        if line.strip() and place > source.options.skip_rows:
            try:
                yield _read_value(place, loads(line), source)
            except json.JSONDecodeError as error:
                yield Row(place, line.strip(), error=f"this is not valid JSON ({error.msg}). Mend this line")


def read_document(text: str, source: Source) -> Iterator[Row]:
    """A list of texts, an object that holds one such list, or an object from ids to texts."""
    document = parse_document(text, source)
    source.unit = "item"
    if isinstance(document, dict):
        lists = [key for key, value in document.items() if isinstance(value, list) and value]
        wrappers = [key for key in lists if _holds_texts(key, document[key])]
        if source.options.sheet in lists or len(wrappers) == 1:
            key = source.options.sheet if source.options.sheet in lists else wrappers[0]
            source.notes.append(f"Read the list {key!r}.")
            document = document[key]
        elif wrappers:
            raise source.error(f"it is not clear which list holds the texts ({', '.join(wrappers)}). Give --sheet")
        elif _text_keys(document, source):
            document = [document]
        else:
            for place, (key, value) in enumerate(document.items(), 1):
                yield _read_value(place, value, source, nested=True)._replace(id=key)
            return
    if not isinstance(document, list):
        raise source.error('this JSON holds no texts. Write a list such as [{"id": "1", "text": "267 99"}]')
    if cisi.is_artefact(document):
        yield from cisi.read_artefact(document, source)
    else:
        yield from (_read_value(place, value, source) for place, value in enumerate(document, 1))


def _holds_texts(key: str, values: list[Any]) -> bool:
    return field_name(key) in ("texts", "inscriptions", "corpus", "data") or isinstance(values[0], dict | list)


def _text_keys(record: dict[str, Any], source: Source) -> list[str]:
    wanted = TEXT_NAMES if source.options.column is None else (field_name(str(source.options.column)),)
    return [key for key in record if field_name(key) in wanted]


def _read_value(place: int, value: Any, source: Source, nested: bool = False) -> Row:
    label, metadata, cells = None, {}, None
    if isinstance(value, dict):
        keys = _text_keys(value, source)
        if len(keys) != 1:
            names = ", ".join(keys or value)
            if not keys and source.options.column is None and nested:
                remedy = "Flatten them into one list, or if one of these fields is the text give --column"
                return Row(place, "", error=f"the texts seem to be nested in a further object ({names[:80]}). {remedy}")
            return Row(place, "", error=f"it is not clear which field holds the text ({names}). Give --column")
        metadata = {field_name(key): _as_text(item) for key, item in value.items() if key != keys[0]}
        id_names = ID_NAMES if source.options.id_column is None else (field_name(str(source.options.id_column)),)
        label = next((metadata.pop(name) for name in id_names if name in metadata), None)
        if source.keeps_cells and not nested:
            cells = {key: _as_text(item) for key, item in value.items()}
        value = value[keys[0]]
    if isinstance(value, list) and all(isinstance(sign, str) and sign.strip() for sign in value):
        value = " ".join("_".join(sign.split()) for sign in value)
    if value is None or isinstance(value, str):
        return Row(place, (value or "").strip(), label, metadata, cells=cells)
    error = 'a text must be a string or a list of signs. Write "?" for a lost sign'
    return Row(place, _as_text(value), label, metadata, error, cells)


def _as_text(value: Any) -> str:
    text = value if isinstance(value, str) else "" if value is None else json.dumps(value, ensure_ascii=False)
    return text.strip().encode(errors="replace").decode()
