"""Text and TOML as people save them: in Unicode or Windows-1252, and with any line ends."""

import json
import math
import re
import tomllib
from pathlib import Path
from typing import Any

import charset_normalizer

from isac.drivers.support.errors import InputError

LARGEST_FILE_BYTES = 1 << 20

_ENCODINGS = ["utf_32", "utf_16", "ascii", "utf_8", "cp1252", "latin_1"]
"""In order of preference: short files hold too few letters to be told apart by their statistics."""

_SYNTAX_HINTS = (
    (r"=\s*[-+]?\d+,\d", "write decimals with a point, as in 1.5, and no thousands separator"),
    (r"[“”„‘’]", 'use straight quotes, as in "text"'),  # noqa: RUF001
    (r"[−–]\s*\d", "use the keyboard's minus sign, -"),
    (r"=\s*(?i:true|false)\b", "write true and false in lower case"),
    (r"=\s*[-+]?[\d.]+\s*[a-df-zA-DF-Zµ°%]", "leave the unit out: it is in the key's name"),
    (r'=\s*"[^"]*\\', "put a path with backslashes in 'single quotes'"),
    (r"=\s*[A-Za-z/]", 'put text in "quotes"'),
)


def read_toml(path: Path) -> dict[str, Any]:
    """The file's tables, unchecked."""
    text = read_text(path)
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path}: not valid TOML: {error}{_syntax_hint(text, error)}") from None
    except (RecursionError, ValueError):
        raise InputError(f"{path}: a value is nested too deeply or too long; remove it") from None


def read_text(path: Path, largest_bytes: int = LARGEST_FILE_BYTES) -> str:
    """The text of a file, with plain spaces and line ends."""
    return decode(_read_bytes(path, largest_bytes), path)


def decode(data: bytes, source: object) -> str:
    """As ``read_text``, for a file's content. ``source`` names the file in errors."""
    readings = charset_normalizer.from_bytes(
        data, cp_isolation=_ENCODINGS, threshold=math.inf, preemptive_behaviour=False
    )
    text = str(min(readings, key=lambda reading: _ENCODINGS.index(reading.encoding)))
    if "\0" in text:
        raise InputError(
            f"{source}: is binary, or UTF-16 with no byte-order mark; save it as UTF-8"
        )
    if "\r" in text:
        text = re.sub(r"\r+\n?", "\n", text)
    return text.replace("\N{NO-BREAK SPACE}", " ")


def _read_bytes(path: Path, largest_bytes: int) -> bytes:
    try:
        with path.open("rb") as file:
            # A pipe has no size, and one read of the limit would allocate all of it.
            size = path.stat().st_size or LARGEST_FILE_BYTES
            data = b"" if size > largest_bytes else file.read(size + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}; check the path") from None
    if max(size, len(data)) > largest_bytes:
        raise InputError(f"{path}: is over {largest_bytes >> 20} MiB; is it the right file?")
    return data


def _syntax_hint(text: str, error: Exception) -> str:
    place = re.search(r"line (\d+)", str(error))
    line = text.split("\n")[int(place[1]) - 1 if place else -1].strip()
    hint = next((f"; {hint}" for sign, hint in _SYNTAX_HINTS if re.search(sign, line)), "")
    return f": {line[:80]!r}{hint}" if line else ""


def toml_value(value: object) -> str:
    """TOML spells text, numbers and truth values as JSON does, and tables in its own way."""
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key} = {toml_value(each)}" for key, each in value.items()) + "}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(toml_value, value))}]"
    return json.dumps(value, ensure_ascii=False)
