"""Limits on input. Each sits far above real use and exists to refuse a mistake quickly."""

MAX_FILE_BYTES = 2 * 2**30
"""A file that is read whole, packed or unpacked. Streamed files may be of any size."""

MAX_DOCUMENT_BYTES = 256 * 2**20
"""A workbook, zip archive or JSON or XML document, unpacked. These take many times their size to parse."""

MAX_PACKING_RATIO = 200
"""How much a packed file may grow, once it has passed `FREELY_UNPACKED_BYTES`."""
FREELY_UNPACKED_BYTES = 64 * 2**20

MAX_LINE_CHARACTERS = 4_000_000
MAX_TEXT_SIGNS = 100_000
MAX_PARSED_SIGNS = 200
"""A text under a grammar, whose time grows with the cube of the length."""

MAX_UNENDED_SIGNS = 2**27
"""In all the texts of a sample that have not yet ended."""
MAX_TABLE_CELLS = 2**28
"""In a chain that is written out whole, or in all the draws that a program keeps."""

MAX_BASE_CELLS = 2**24
"""In the base of a `Backoff`, each of which becomes an arc."""

MAX_GAP_SIGNS = 50
MAX_ORDER = 16
MAX_GROUPS = 500
MAX_READINGS = 10_000
MAX_OPEN_GAPS = 250
"""Of unknown length, in one text whose readings are ranked."""
MAX_SEARCHED_SIGNS = 250_000
"""The signs that such gaps can hold in one text, times the readings or samples asked for."""
MAX_ALIGNMENTS = 2**27
"""The ways in which texts fit those that a model remembers, times their slots."""
MAX_CITED = 1000
"""The objects that are named for one reading. All are counted."""
MAX_WRITTEN_SIGNS = 2**24
"""In all the readings, or all the samples, that a command writes for one text."""
MAX_EDITION_READINGS = 250_000
"""Texts times `--top`, in a workbook or a page."""
MAX_MATCHES = 5_000_000
MAX_SEED = 2**63 - 1
