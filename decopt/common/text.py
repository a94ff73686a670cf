"""The one place where users' files are opened: unpacked by their content, and decoded."""

import bz2
import codecs
import gzip
import io
import lzma
import re
import unicodedata
import zipfile
import zlib
from collections.abc import Callable
from contextlib import suppress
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
    if content.startswith(b"PK\x03\x04"):  # A workbook or an npz is a zip too, but of several files.
        with (
            suppress(zipfile.BadZipFile, zlib.error, RuntimeError, OSError, EOFError),
            zipfile.ZipFile(io.BytesIO(content)) as archive,
        ):
            members = [
                name for name in archive.namelist() if not name.endswith("/") and not name.startswith("__MACOSX")
            ]
            if len(members) == 1 and not members[0].endswith(".npy"):
                return archive.read(members[0])
    for magic, unpack in _UNPACKERS.items():
        if content.startswith(magic):
            try:
                return unpack(content)
            except (OSError, EOFError, ValueError, zlib.error, lzma.LZMAError) as error:
                raise InputError(f"{path} is a damaged archive ({error}). Fetch or pack it again.") from None
    return content


def decode(content: bytes, path: Path) -> str:
    """The text, with every line ending as \\n. Unless it is marked, bytes that are not UTF-8 count as Windows-1252."""
    encoding = next((encoding for mark, encoding in _MARKS.items() if content.startswith(mark)), None)
    if declared := re.match(rb"""\s*<\?xml[^>]*encoding=["']([\w.-]+)""", content):
        with suppress(LookupError, UnicodeError):
            # A declaration that is legible as ASCII cannot truly be in UTF-16.
            encoding = declared[1].decode() if b"<?xml".decode(declared[1].decode()) == "<?xml" else None
    text = content.decode(encoding or "utf-8", errors="decopt-windows-1252")
    if "\0" in text:
        raise InputError(f"{path} has NUL bytes, so it is not text, or is UTF-16 with no mark. Save it as UTF-8.")
    text = text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")
    return text if text.isascii() else unicodedata.normalize("NFC", text.replace("\ufeff", ""))


def read_text(path: Path) -> str:
    return decode(read_bytes(path), path)


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    """No two bytes become one letter, so different names stay different even in another code page."""
    assert isinstance(error, UnicodeDecodeError)
    stray = error.object[error.start : error.end]
    return "".join(bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in stray), error.end


codecs.register_error("decopt-windows-1252", _as_windows_1252)
