"""CURVE keys. A server's folder holds its own pair, and the public key of each client it admits."""

import logging
import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, TypeVar

import zmq
from pydantic import AfterValidator, Field

from isac.drivers.support.errors import InputError
from isac.drivers.support.storage import naming_failure
from isac.drivers.support.userfile import Section, parse, read_toml
from isac.testbed.formats.versioned import check_version

FORMAT = 1
SERVER_FILE = "server.key"
FIRST_CLIENT = "client"
ADMITTED_FOLDER = "admitted"

_log = logging.getLogger(__name__)


def _z85(key: str) -> str:
    if not re.fullmatch(r"[0-9a-zA-Z.\-:+=^!/*?&<>()\[\]{}@%$#]{40}", key):
        raise ValueError("is damaged; copy the file again, or make a new one with isac keys")
    return key


Key = Annotated[str, AfterValidator(_z85)]


class PublicKey(Section):
    format: int
    public: Key


class KeyPair(PublicKey):
    secret: Key = Field(repr=False)


class ClientKey(KeyPair):
    """All that a client needs: its own pair, and the server's public key."""

    server: Key


K = TypeVar("K", bound=PublicKey)


def read_key(kind: type[K], path: Path) -> K:
    table = read_toml(path)
    check_version(table.get("format", FORMAT), FORMAT, path)
    if set(table) != set(kind.model_fields):
        whose = {ClientKey: "a client's key", KeyPair: "a server's key"}.get(kind, "a public key")
        raise InputError(f"{path}: is not {whose}; make one with isac keys")
    return parse(kind, table, str(path))


def make_keys(folder: Path, clients: Sequence[str]) -> list[Path]:
    """Admit new clients, and return their key files. The server's key is made only once."""
    for number, name in enumerate(clients):
        if not re.fullmatch(r"\w[\w.-]{0,63}", name) or f"{name.lower()}.key" == SERVER_FILE:
            raise InputError(f"{name!r} cannot name a client; use letters and digits, as in alice")
        if name in clients[:number] or any(path.exists() for path in _files(folder, name)):
            raise InputError(f"{folder}: already has a client {name!r}; choose another name")
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    (folder / ADMITTED_FOLDER).mkdir(exist_ok=True)
    if not (folder / SERVER_FILE).exists():
        _write(folder / SERVER_FILE, "The server's key. It stays on the server.", _new_pair())
    server = read_key(KeyPair, folder / SERVER_FILE).public
    for name in clients:
        pair, (own, admitted) = _new_pair(), _files(folder, name)
        _write(own, "A client's key. Keep it secret.", pair | {"server": server})
        _write(admitted, "Delete this file to shut the client out.", {"public": pair["public"]})
    return [_files(folder, name)[0] for name in clients]


def ensure_keys(folder: Path) -> None:
    """At the folder's first use, make the server's key and one client's."""
    if not (folder / SERVER_FILE).exists():
        with naming_failure(folder):
            make_keys(folder, [FIRST_CLIENT])


class KeyChecker:
    """Tells pyzmq whom to admit. It reads the folder each time, so changes need no restart."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder / ADMITTED_FOLDER

    def callback(self, domain: str, key: bytes) -> bool:
        for path in self._folder.glob("*.pub"):
            try:
                if read_key(PublicKey, path).public.encode() == key:
                    return True
            except InputError as error:
                _log.warning("Ignored %s", error)
        _log.warning("Refused a client whose key is not in %s", self._folder)
        return False


def _files(folder: Path, client: str) -> tuple[Path, Path]:
    return folder / f"{client}.key", folder / ADMITTED_FOLDER / f"{client}.pub"


def _new_pair() -> dict[str, str]:
    public, secret = zmq.curve_keypair()
    return {"public": public.decode(), "secret": secret.decode()}


def _write(path: Path, comment: str, keys: dict[str, str]) -> None:
    lines = [f"# {comment}", f"format = {FORMAT}", *(f'{k} = "{key}"' for k, key in keys.items())]
    with open(path, "x", opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
        print(*lines, sep="\n", file=file)
