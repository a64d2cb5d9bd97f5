"""CURVE key files, and the allow-list: a folder of public keys, each tied to an agent's name."""

import json
import os
from dataclasses import dataclass, field
from pathlib import Path

import zmq
from zmq.utils import z85

KEY_FORMAT = 1
PUBLIC_SUFFIX = ".pub"
SECRET_SUFFIX = ".key"
_LARGEST_FILE = 8192


class KeyFileError(ValueError):
    """A key file cannot be used. The message names it, and the mend."""


@dataclass(frozen=True)
class Key:
    name: str
    public: str
    secret: str | None = field(default=None, repr=False)


def generate_key(name: str) -> Key:
    public, secret = zmq.curve_keypair()
    return Key(name, public.decode(), secret.decode())


def write_key(key: Key, path: Path, *, secret: bool) -> None:
    """Never replaces a file. One that holds the secret is readable by its owner alone."""
    table = {"format": KEY_FORMAT, "name": key.name, "public": key.public}
    if secret:
        table["secret"] = key.secret
    descriptor = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600 if secret else 0o644)
    with os.fdopen(descriptor, "w") as file:
        file.write(json.dumps(table) + "\n")


def read_key(path: Path) -> Key:
    mend = "copy it again, or make new keys with `halfway keys`"
    try:
        with path.open("rb") as file:
            table = json.loads(file.read(_LARGEST_FILE))
        version, key = table["format"], Key(table["name"], table["public"], table.get("secret"))
        sound = isinstance(key.name, str) and len(z85.decode(key.public)) == 32
        if key.secret is not None:
            sound = sound and zmq.curve_public(key.secret.encode()).decode() == key.public
    except OSError as error:
        raise KeyFileError(f"{path}: cannot be read ({error.strerror}); {mend}") from None
    except Exception:  # The Z85 decoder alone raises four kinds.
        sound = False
    if not sound:
        raise KeyFileError(f"{path}: is damaged or is not a Halfway key; {mend}")
    if version != KEY_FORMAT:
        raise KeyFileError(f"{path}: has key format {version!r}; upgrade Halfway to read it")
    return key


class Keyring:
    """This agent's key, and those it trusts."""

    def __init__(self, own: Key, folder: Path) -> None:
        self.own = own
        self.folder = folder
        self.names: dict[str, str] = {}
        """By public key."""
        self.problems: list[str] = []
        self.reload()

    def reload(self) -> None:
        """Read the folder again. A file that cannot be used trusts nobody."""
        self.names, self.problems = {}, []
        for path in sorted(self.folder.glob(f"*{PUBLIC_SUFFIX}")):
            try:
                key = read_key(path)
            except KeyFileError as error:
                self.problems.append(str(error))
                continue
            if self.names.get(key.public, key.name) != key.name or self.public_key(
                key.name
            ) not in (
                None,
                key.public,
            ):
                self.problems.append(f"{path}: repeats another file's name or key; remove one")
            else:
                self.names[key.public] = key.name

    def public_key(self, name: str) -> str | None:
        return next((key for key, owner in self.names.items() if owner == name), None)
