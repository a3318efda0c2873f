"""Decode bytes of unknown encoding.

A table is nearly all digits, which leaves a statistical detector too little to go by. So the
encoding is told from byte-order marks and zero bytes, and the rest is UTF-8, Shift JIS or
Windows-1252.
"""

import codecs
import re
import unicodedata

from mobiwave.errors import warn

_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",  # ahead of UTF-16, whose mark it starts with
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# Which of every four bytes are zero, when mostly Latin text is saved without a mark.
_ZERO_BYTES = {
    (1, 2, 3): "utf-32-le",
    (0, 1, 2): "utf-32-be",
    (1, 3): "utf-16-le",
    (0, 2): "utf-16-be",
}
_SAMPLED_BYTES = 400
_DOS_END_OF_FILE = "\x1a"
_FIRST_SURROGATE = 0xDC00  # "surrogateescape" keeps a byte as this code point plus the byte
# The five bytes that Windows-1252 leaves undefined keep their own number.
_WINDOWS_1252 = {
    _FIRST_SURROGATE + byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte)
    for byte in range(128, 256)
}
_UNDECODED = re.compile("[\udc80-\udcff]")
# Kana, full-width signs, or two kanji in a row. Western text that is read as Shift JIS has none.
_JAPANESE = re.compile("[\u3000-\u30ff\uff01-\uff5e]|[\u4e00-\u9fff]{2}")
# Bytes that Western text hardly has: two high ones, one that Windows-1252 seldom or never uses,
# or curly quotes and dashes before three letters in a row.
_COMMON_SHIFT_JIS = re.compile(
    rb"[\x81-\x9f][\x80-\xfc]|[\x81-\x83\x8d\x8f\x90\x9d]|(?:[\x88-\x9f][\x40-\x7e]){3}"
)
# A Western word hardly has three accents in a row, as Cyrillic, Greek or Chinese text would.
_NOT_WESTERN = re.compile("[\udc80-\udcff]{3}|[\udc81\udc8d\udc8f\udc90\udc9d]")
# Roman numerals, the wide space, units in one square, and full-width ASCII.
_WIDE_FORMS = re.compile("[\u2160-\u2162\u3000\u3380-\u33df\uff01-\uff5e]")
_WIDE_BRACKETS = str.maketrans("【】〔〕", "[][]")


def decode(data: bytes, name: str | None = None) -> str:
    """Decode UTF-8, -16 or -32, or Shift JIS, taking any other byte as Windows-1252.

    Lines end in LF. Given the `name` of what is decoded, a doubtful encoding draws a warning.
    """
    text = decode_unicode(data)
    if text.isascii() or not _UNDECODED.search(text):
        return text
    if japanese := _as_shift_jis(data):
        if name:
            warn(f"{name} is read as Shift JIS (cp932); if that is not its encoding, use UTF-8")
        return japanese
    if name and _NOT_WESTERN.search(text):
        warn(f"{name} is in an unknown encoding, and read as Windows-1252; save it as UTF-8")
    return from_code_page(text)


def decode_unicode(data: bytes) -> str:
    """Decode Unicode alone. Any other byte stays a surrogate, as it does in a file name."""
    if encoding := _wide_encoding(data):
        return _tidy(data.decode(encoding, "replace"))
    return _tidy(data.decode("utf-8", "surrogateescape"))


def from_code_page(text: str) -> str:
    """Read the bytes that `decode_unicode` left undecoded as Windows-1252."""
    return text if text.isascii() else text.translate(_WINDOWS_1252)


def code_page_of(data: bytes) -> str:
    """Return the name of the code page that `decode` takes for data that is not Unicode."""
    return "Shift JIS (cp932)" if _as_shift_jis(data) else "Windows-1252"


def narrowed(text: str) -> str:
    """Return text with ASCII in place of East Asian forms: `II (mV)` for `Ⅱ （mV）`."""
    if text.isascii():
        return text
    text = text.translate(_WIDE_BRACKETS)
    return _WIDE_FORMS.sub(lambda match: unicodedata.normalize("NFKC", match[0]), text)


def _as_shift_jis(data: bytes) -> str | None:
    """Return the text, if all of it is valid Shift JIS and some of it is plainly Japanese."""
    try:
        text = data.decode("cp932")
    except UnicodeDecodeError:
        return None
    return _tidy(text) if _COMMON_SHIFT_JIS.search(data) and _JAPANESE.search(text) else None


def _tidy(text: str) -> str:
    """Drop byte-order marks and a DOS end-of-file mark, and end each line with LF."""
    text = text.lstrip("\ufeff").removesuffix(_DOS_END_OF_FILE)
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text


def _wide_encoding(data: bytes) -> str | None:
    """Return the name of the encoding, if it is UTF-16 or UTF-32."""
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if data.startswith(mark):
            return encoding
    mostly_zero = []
    for position in range(4):
        every_fourth = data[position:_SAMPLED_BYTES:4]
        if every_fourth.count(0) > len(every_fourth) / 2:
            mostly_zero.append(position)
    return _ZERO_BYTES.get(tuple(mostly_zero))
