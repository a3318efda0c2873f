"""Bytes to text, and text to tables, as people and spreadsheets save them."""

from mobiwave.io.text.cells import (
    Row,
    fit_row,
    is_comment,
    is_missing,
    is_numeric,
    iter_lines,
    iter_rows,
    parse_number,
    used_width,
)
from mobiwave.io.text.encodings import (
    code_page_of,
    decode,
    decode_unicode,
    from_code_page,
    narrowed,
)
from mobiwave.io.text.files import open_file, read_bytes, read_text
from mobiwave.io.text.layout import TextLayout, TextTable, find_layout, read_table

__all__ = [
    "Row",
    "TextLayout",
    "TextTable",
    "code_page_of",
    "decode",
    "decode_unicode",
    "find_layout",
    "fit_row",
    "from_code_page",
    "is_comment",
    "is_missing",
    "is_numeric",
    "iter_lines",
    "iter_rows",
    "narrowed",
    "open_file",
    "parse_number",
    "read_bytes",
    "read_table",
    "read_text",
    "used_width",
]
