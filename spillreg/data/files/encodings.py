"""A text file's bytes as UTF-8, whatever they were."""

from __future__ import annotations

import codecs

from spillreg.core.errors import DataError, OptionError, warn

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
#: Windows-1252 for each byte that is not UTF-8, which Python has escaped as a surrogate.
_WINDOWS = {0xDC00 + b: bytes([b]).decode("cp1252", "ignore") or chr(b) for b in range(128, 256)}


def as_utf8(name: str, raw: bytes, encoding: str | None) -> bytes:
    """Without marks at either end, or null characters. Plain ASCII is not even copied."""
    if raw.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"<stata_dta>", b"PAR1", b"\x1f\x8b")):
        raise DataError(f"{name} is not text. Give it the extension of its real format.")
    if encoding is None and raw.isascii() and b"\0" not in raw:
        return raw.rstrip(b"\x1a")
    return _decode(name, raw, encoding).lstrip("\ufeff").replace("\0", "").rstrip("\x1a").encode()


def _decode(file: str, raw: bytes, encoding: str | None) -> str:
    encoding = encoding or next((name for mark, name in _MARKS if raw.startswith(mark)), None)
    head = raw[:2000]
    if encoding is None and head.count(0) > len(head) // 4:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        return raw.decode(encoding or "utf-8")
    except LookupError:
        raise OptionError(f'There is no encoding {encoding!r}. Try "cp1252" or "utf-8".') from None
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        if encoding:
            raise DataError(
                f"Line {line} of {file} is not {encoding}. Give another encoding."
            ) from error
    warn(
        f"{file} is not UTF-8 at line {line}, so its accents were read as Windows-1252. "
        "Numbers are not affected; if names look wrong, give the encoding, such as cp1251."
    )
    return as_windows(raw)


def as_windows(raw: bytes) -> str:
    """UTF-8 where the bytes are that, and Windows-1252 where they are not."""
    return raw.decode("utf-8", "surrogateescape").translate(_WINDOWS)
