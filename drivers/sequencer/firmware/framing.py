"""Lines on the wire, the same in both directions: ``<fields> *<CRC-32 of the fields>``."""

from binascii import crc32

PROTOCOL = "isac-sequencer"
VERSION = 2
LONGEST_LINE = 512


class RefusalError(Exception):
    """A command cannot be obeyed. The arguments are one word for programs and a few for people."""


def seal(text: str) -> bytes:
    body = text.encode()
    return body + f" *{crc32(body):08x}\n".encode()


def unseal(line: bytes) -> list[str] | None:
    """The fields of a line that has no line end, or None if it is damaged."""
    body = line[:-10]
    if not body or min(body) < 32 or max(body) > 126:
        return None
    text = body.decode()
    return text.split() if seal(text)[:-1] == line else None


def number(field: str, lowest: int, highest: int, base: int = 10) -> int:
    """A plain number within limits: ``int`` alone would also take signs and underscores."""
    digits = "0123456789abcdef"[:base]
    if 0 < len(field) <= 10 and not field.strip(digits):
        value = int(field, base)
        if lowest <= value <= highest:
            return value
    raise RefusalError("range", f"{field[:12]} is not a number from {lowest} to {highest}")
