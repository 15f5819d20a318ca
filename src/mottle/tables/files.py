"""From a path to bytes, and from bytes to text."""

import codecs
import re
import unicodedata
from contextlib import suppress
from pathlib import Path

from mottle.errors import ModelError, Place, suggest, warn

_MIB = 2**20
LARGEST_MODEL, LARGEST_TABLE, LARGEST_ARRAY = 8 * _MIB, 128 * _MIB, 512 * _MIB
NETCDF = (".nc", ".nc4", ".cdf")
_LARGEST = {".toml": LARGEST_MODEL} | dict.fromkeys((".npy", *NETCDF), LARGEST_ARRAY)
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_STRAY = re.compile("[\udc80-\udcff]+")  # bytes that are not UTF-8
# Two letters of Windows-1252, as in É· or ß², can pass for one of UTF-8: seldom a Latin or Greek one, or a sign.
_FOREIGN = "[\u0180-\u0390\u03ca-\u1fff\u2300-\udbff]"  # slow to compile, and seldom needed
_GARBLED = re.compile("[À-ÖØ-öø-ÿ]{3,20}|[¡-ÿ]{4,20}")  # what other alphabets look like in it
_NOT_TEXT = {
    b"PK\x03\x04": "a zipped document",
    b"\xd0\xcf\x11\xe0": "an old or password-protected Office document",
    b"\x1f\x8b": "a compressed file",
    b"%PDF": "a PDF",
    b"{\\rtf": "rich text",
}


def require_file(path: Path, place: Place | None = None) -> None:
    try:
        if path.is_dir():
            raise ModelError(f"'{path}' is a folder. Give the path of a file in it.", place)
        if not path.exists():
            near = [other.name for other in path.parent.iterdir()] if path.parent.is_dir() else []
            escaped = re.search(r"[\\\t\n\r\f\b]", path.name)  # in TOML, "data\towns.csv" holds a tab
            hint = "In a path, write / for \\." if escaped else suggest(path.name, near, "Check the path.")
            raise ModelError(f"there is no file '{path}'. {hint}", place)
    except OSError as error:
        raise ModelError(f"cannot read '{path}': {error.strerror}.", place) from None


def read_bytes(path: Path, place: Place | None = None) -> bytes:
    require_file(path, place)
    largest, content = _LARGEST.get(path.suffix.lower(), LARGEST_TABLE), bytearray()
    try:
        require_size(path.stat().st_size, largest, f"'{path}'", place)
        with path.open("rb") as file:
            while block := file.read(_MIB):  # a pipe does not tell its size
                content += block
                require_size(len(content), largest, f"'{path}'", place)
    except OSError as error:
        raise ModelError(f"cannot read '{path}': {error.strerror}.", place) from None
    return bytes(content)


def require_size(size: int, largest: int, what: str, place: Place | None) -> None:
    if size > largest:
        remedy = "Put long lists in data files." if largest == LARGEST_MODEL else "Keep only what the model needs."
        raise ModelError(f"{what} is too large: the limit is {largest // _MIB} MiB. {remedy}", place)


def decode(content: bytes, name: str, encoding: str | None = None) -> str:
    """The text of a file, with plain line ends, and accents joined to their letters."""
    for mark, kind in _NOT_TEXT.items():
        if content.startswith(mark):
            raise ModelError(f"this is {kind}. Save it as plain text, or a table as CSV or .xlsx.", Place(name))
    encoding = next((marked for mark, marked in _MARKS if content.startswith(mark)), encoding or _wide(content))
    try:
        text = content.decode(encoding) if encoding else _unmarked(content, name)
    except UnicodeError:
        text = "\0"
    except (LookupError, ValueError):
        hint = "Give one such as utf-8, cp1250 or shift-jis."
        raise ModelError(f"there is no encoding {encoding!r:.40}. {hint}", Place(name)) from None
    if "\0" in text:
        kind = f"text in {encoding}" if encoding else "a text file that can be read"
        raise ModelError(f"this is not {kind}. Save it as plain UTF-8 text.", Place(name))
    text = text.lstrip("\ufeff").removesuffix("\x1a").replace("\r\n", "\n").replace("\r", "\n")
    return unicodedata.normalize("NFC", text)


def _wide(content: bytes) -> str | None:
    """In UTF-16 every digit and separator has a zero byte, always on the same side."""
    even, odd = content[:2000:2].count(0), content[1:2000:2].count(0)
    return ("utf-16-be" if even > odd else "utf-16-le") if abs(even - odd) > len(content[:2000]) / 10 else None


def _unmarked(content: bytes, name: str) -> str:
    """UTF-8, or else Windows-1252, or one pasted into the other."""
    with suppress(UnicodeError):
        return content.decode()
    text = content.decode(errors="surrogateescape")
    if content.decode(errors="ignore").isascii() or re.search(_FOREIGN, text):
        text = content.decode("cp1252")
    else:
        text = _STRAY.sub(lambda run: run[0].encode(errors="surrogateescape").decode("cp1252"), text)
    if garbled := _GARBLED.search(text):
        remedy = "If that is garbled, save the file as UTF-8, or give a table its encoding."
        warn(f"this is not UTF-8, and as Windows-1252 it has '{garbled[0]}'. {remedy}", Place(name))
    return text
