"""Bytes to text.

A table is nearly all digits, which leaves a statistical detector too little to go by. So the
encoding is told from byte-order marks and zero bytes, and the rest is UTF-8 or Windows-1252.
"""

import codecs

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
_BYTES_JUDGED = 400
_DOS_END_OF_FILE = "\x1a"
_FIRST_SURROGATE = 0xDC00  # "surrogateescape" keeps a byte as this code point plus the byte
# The five bytes that Windows-1252 leaves undefined keep their own number.
_WINDOWS_1252 = {
    _FIRST_SURROGATE + byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte)
    for byte in range(128, 256)
}


def decode(data: bytes) -> str:
    """Decode UTF-8, -16 or -32, taking any other byte as Windows-1252. Lines end in LF."""
    return from_code_page(decode_unicode(data))


def decode_unicode(data: bytes) -> str:
    """Like `decode`, but a byte that is not UTF-8 stays a surrogate, as it does in a file name."""
    if encoding := _wide_encoding(data):
        return _tidy(data.decode(encoding, "replace"))
    return _tidy(data.decode("utf-8", "surrogateescape"))


def from_code_page(text: str) -> str:
    """Read the bytes that `decode_unicode` left undecoded as Windows-1252."""
    return text if text.isascii() else text.translate(_WINDOWS_1252)


def _tidy(text: str) -> str:
    """The text without marks at its start and end, and with LF at the end of each line."""
    text = text.lstrip("\ufeff").removesuffix(_DOS_END_OF_FILE)
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text


def _wide_encoding(data: bytes) -> str | None:
    """The name of the encoding, if it is UTF-16 or UTF-32."""
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if data.startswith(mark):
            return encoding
    mostly_zero = []
    for position in range(4):
        every_fourth = data[position:_BYTES_JUDGED:4]
        if every_fourth.count(0) > len(every_fourth) / 2:
            mostly_zero.append(position)
    return _ZERO_BYTES.get(tuple(mostly_zero))
