"""Files as text. Whatever a file marks about itself is honoured here, and nothing is guessed."""

import codecs
import gzip
import io
import re
import zlib
from pathlib import Path

from qwdr_scenarios import limits
from qwdr_scenarios.errors import InputError

# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_NOT_TEXT = {
    b"PK\x03\x04": "is a workbook or a zip archive; save the sheet as CSV, or unpack it",
    b"\xd0\xcf\x11\xe0": "is an Excel workbook; save the sheet as CSV",
    b"\xfd7zXZ": "is packed with xz; unpack it, or pack it with gzip",
    b"\x28\xb5\x2f\xfd": "is packed with zstd; unpack it, or pack it with gzip",
    b"BZh91AY": "is packed with bzip2; unpack it, or pack it with gzip",
    b"\x1f\x8b": "is packed twice; unpack it once",
}
_DECLARED = re.compile(rb"\s*<\?xml[^>]{0,100}?encoding=[\"']([\w.-]+)")
_FENCE = re.compile(r"\A(\s*)```[\w-]* *(\n.*\n)```\s*\Z", re.DOTALL)
_ESCAPED_BYTE = re.compile("[\udc80-\udcff]")


def read_text(
    path: Path, encoding: str | None = None, *, fix: str = "save it as UTF-8", lossy: bool = False
) -> str:
    """A file's text, unpacked, with Unix line ends.

    `encoding` applies when the file has no byte-order mark. `lossy` lets through bytes that are
    not UTF-8, for a reader that wants only numbers.
    """
    data = read_bytes(path)
    for start, what in _NOT_TEXT.items():
        if data.startswith(start):
            raise InputError(f"{path}: {what}")
    encoding = _encoding(data, encoding)
    try:
        text = data.decode(encoding, "surrogateescape")
    except LookupError:
        raise InputError(f"{path}: unknown encoding {encoding!r}; name one like cp1252") from None
    except ValueError:
        raise InputError(f"{path}: is not valid {encoding} text, or is cut short; {fix}") from None
    text = text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n").removesuffix("\x1a")
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise InputError(f"{path}, line {line}: holds a NUL character; remove it if this is text")
    if not text.isascii() and _ESCAPED_BYTE.search(text):
        for number, row in enumerate([] if lossy else text.split("\n"), 1):
            if (found := _ESCAPED_BYTE.search(row)) and not row.lstrip().startswith("#"):
                raise InputError(
                    f"{path}, line {number}: byte 0x{ord(found[0]) & 0xFF:02X} is not "
                    f"{encoding.upper()}, so the file has another encoding (code page); {fix}"
                )
        text = _ESCAPED_BYTE.sub("\ufffd", text)
    return _FENCE.sub(r"\1\2", text)  # as copied from a README; the lines keep their numbers


def read_bytes(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            data = file.read(limits.FILE_BYTES + 1)
    except FileNotFoundError:
        raise InputError(f"{path}: no such file; check the name and the folder") from None
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", error)
        raise InputError(f"{path}: cannot be read ({reason}); name a readable file") from None
    if len(data) > limits.FILE_BYTES:
        most = limits.FILE_BYTES // 2**20
        raise InputError(f"{path}: is over the size limit of {most} MiB; use a smaller part of it")
    return _unpacked(data, path) if data.startswith(b"\x1f\x8b") else data


def _unpacked(packed: bytes, path: Path) -> bytes:
    try:
        with gzip.open(io.BytesIO(packed)) as file:
            data = file.read(limits.UNPACKED_BYTES + 1)
    except (OSError, EOFError, zlib.error):
        raise InputError(f"{path}: the gzip data is damaged or cut short; copy it again") from None
    if len(data) > limits.UNPACKED_BYTES:
        most = limits.UNPACKED_BYTES // 2**20
        raise InputError(f"{path}: unpacks to over the limit of {most} MiB; use a part of it")
    return data


def _encoding(data: bytes, given: str | None) -> str:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    if given:
        return given
    # Unmarked UTF-16: every ASCII character brings a zero byte, always on the same side.
    even, odd = data[0:400:2], data[1:400:2]
    if odd.count(0) > len(odd) / 2 > even.count(0):
        return "utf-16-le"
    if even.count(0) > len(even) / 2 > odd.count(0):
        return "utf-16-be"
    declared = _DECLARED.match(data)
    # A declaration that can be read as ASCII is not in UTF-16, whatever it says.
    if declared and not declared[1].lower().startswith(b"utf"):
        return declared[1].decode()
    return "utf-8"
