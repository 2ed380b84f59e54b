"""From a file's bytes to its text: compression and character encoding."""

import codecs
import gzip
import io
from itertools import islice
from pathlib import Path
from typing import IO, TextIO, cast

from flexbin.errors import FlexbinError

ENCODING_OPTION = "--encoding (encoding= in Python)"

# UTF-32's marks begin with UTF-16's, so they are tried first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_OTHER_FORMATS = {
    b"PK\x03\x04": "a zip archive, an .npz file, or a spreadsheet that is damaged or not .xlsx",
    b"\xd0\xcf\x11\xe0": "a gzipped Excel workbook",
    b"PAR1": "a gzipped Parquet file",
    b"%PDF-": "a PDF document",
    b"BZh91AY": "compressed with bzip2",
    b"\xfd7zXZ": "compressed with xz",
    b"version https://git-lfs": "a Git LFS pointer",
}


def open_text(path: Path, encoding: str) -> TextIO:
    try:
        "".encode(encoding)
    except LookupError:
        raise FlexbinError(
            f"Unknown encoding {encoding!r}. Give {ENCODING_OPTION} a name such as utf-8 or cp1252."
        ) from None
    return io.TextIOWrapper(_open_bytes(path), encoding=encoding)


def unicode_encoding(path: Path) -> str:
    """The encoding that the first bytes point to. Files that are not text are refused."""
    with _open_bytes(path) as stream:
        start = stream.read(4096)
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    kind = next((kind for mark, kind in _OTHER_FORMATS.items() if start.startswith(mark)), None)
    if kind is None:
        if b"\0" not in start:
            return "utf-8"
        even, odd = start[::2].count(0), start[1::2].count(0)
        if max(even, odd) > len(start) / 4 and min(even, odd) < len(start) / 50:
            return "utf-16-le" if odd > even else "utf-16-be"
    raise FlexbinError(
        f"{path} is {kind or 'binary data'}, not a table that flexbin reads. Save the table as CSV, or load "
        "it in Python with pandas or astropy and pass that to Catalogue.read."
    )


def legacy_encoding(path: Path) -> str:
    """A likely code page. The choice affects names only: digits are the same in all of them."""
    from charset_normalizer import from_bytes

    with _open_bytes(path) as stream:
        lines = list(islice((line for line in stream if not line.isascii()), 200))
    # Two encodings would spell one event's name in two ways, and so split it.
    if 2 * sum(line.decode(errors="ignore").encode() == line for line in lines) >= len(lines):
        raise FlexbinError(
            f"{path} mixes UTF-8 with other bytes. Save it again in one encoding, or set {ENCODING_OPTION}."
        )
    sample = b"".join(lines)
    pages = ["cp1252", "cp1250", "cp1251", "cp1253", "cp932", "gb18030", "cp949", "mac_roman", "cp850"]
    matches = from_bytes(sample, cp_isolation=pages)
    # A few accented letters are too little evidence to prefer anything to the commonest page.
    has_foreign_words = b"\xff\xff\xff" in bytes(255 if byte > 127 else 0 for byte in sample[:20_000])
    best = matches.best()
    if best is not None and has_foreign_words:
        return best.encoding
    return "latin-1" if set(sample) & {0x81, 0x8D, 0x8F, 0x90, 0x9D} else "cp1252"


def _open_bytes(path: Path) -> IO[bytes]:
    with open(path, "rb") as stream:
        is_gzip = stream.read(2) == b"\x1f\x8b"
    return cast(IO[bytes], gzip.open(path)) if is_gzip else open(path, "rb")
