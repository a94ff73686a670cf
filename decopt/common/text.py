"""The one place where users' files are opened: unpacked by their content, and decoded."""

import bz2
import codecs
import gzip
import lzma
import zlib
from collections.abc import Callable
from pathlib import Path

from decopt.common.errors import InputError

_UNPACKERS: dict[tuple[bytes, ...], Callable[[bytes], bytes]] = {
    (b"\x1f\x8b",): gzip.decompress,
    tuple(b"BZh%d1AY&SY" % level for level in range(1, 10)): bz2.decompress,
    (b"\xfd7zXZ\x00",): lzma.decompress,
}
# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}


def read_bytes(path: Path) -> bytes:
    try:
        content = path.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path and its permissions.") from None
    for magic, unpack in _UNPACKERS.items():
        if content.startswith(magic):
            try:
                return unpack(content)
            except (OSError, EOFError, ValueError, zlib.error, lzma.LZMAError) as error:
                raise InputError(f"{path} is a damaged archive ({error}). Fetch or pack it again.") from None
    return content


def read_text(path: Path) -> str:
    """The text, with every line ending as \\n. What is neither marked nor UTF-8 is taken as Windows-1252."""
    content = read_bytes(path)
    marked = next((encoding for mark, encoding in _MARKS.items() if content.startswith(mark)), None)
    try:
        text = content.decode(marked or "utf-8")
    except UnicodeDecodeError:
        text = content.decode(marked or "cp1252", errors="replace")
    if "\0" in text:
        raise InputError(f"{path} is not a text file, or is UTF-16 with no byte-order mark. Save it as UTF-8.")
    return text.replace("\r\n", "\n").replace("\r", "\n")
