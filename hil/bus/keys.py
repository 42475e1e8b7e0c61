"""CURVE keys: one file for each role, and the guard that admits each role to its own ports."""

import threading
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Annotated, Literal

import msgspec
import zmq
from msgspec import Meta, Struct
from zmq.utils import z85

from hil.errors import InputError
from hil.files.paths import expanded
from hil.files.text import read_text
from hil.files.writing import draft_of

Role = Literal["controller", "node", "operator", "watcher"]
ROLES: tuple[Role, ...] = ("controller", "node", "operator", "watcher")
ADMITTED: dict[bytes, tuple[Role, ...]] = {
    b"watch": ("controller", "operator", "watcher"),
    b"nodes": ("controller", "node"),
    b"control": ("controller", "operator"),
}
"""Who may use each of the hub's three ports, in their order."""
_Hex = Annotated[str, Meta(pattern=r"^[0-9a-f]{64}$", max_length=64)]


class Key(Struct, frozen=True):
    role: Role
    secret: _Hex
    public: dict[Role, _Hex]
    """Every role's public key."""

    def __post_init__(self) -> None:
        """With a digit changed, a handshake would only ever time out."""
        if set(self.public) != set(ROLES):
            raise ValueError("a role is missing")
        if z85.decode(zmq.curve_public(z85.encode(bytes.fromhex(self.secret)))).hex() != self.public[self.role]:
            raise ValueError("the secret is not that of the public key")

    def serve(self, socket: zmq.Socket[bytes], domain: bytes) -> None:
        socket.curve_secretkey, socket.curve_server, socket.zap_domain = bytes.fromhex(self.secret), True, domain

    def present(self, socket: zmq.Socket[bytes]) -> None:
        socket.curve_secretkey = bytes.fromhex(self.secret)
        socket.curve_publickey = bytes.fromhex(self.public[self.role])
        socket.curve_serverkey = bytes.fromhex(self.public["controller"])


def make_keys(folder: Path, force: bool = False) -> dict[Role, Path]:
    """Write a new set, readable by its owner alone. Only with `force` does it replace keys that are there."""
    paths = {role: folder / f"{role}.key" for role in ROLES}
    if folder.is_file():
        raise InputError(f"{folder} is a file; name a folder for the keys")
    if not force and any(path.exists() for path in paths.values()):
        raise InputError(f"{folder} holds keys already; choose another folder, or add --force to replace them")
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    pairs = {role: [z85.decode(half).hex() for half in zmq.curve_keypair()] for role in ROLES}
    public = {role: pair[0] for role, pair in pairs.items()}
    with ExitStack() as drafts:  # No key is replaced until all are written, as a mixed set is of no use.
        for role, path in paths.items():
            content = msgspec.json.format(msgspec.json.encode(Key(role, pairs[role][1], public))) + b"\n"
            drafts.enter_context(draft_of(path, 0o600)).write_bytes(content)
    return paths


def load_key(place: str | Path, roles: Sequence[Role]) -> Key:
    """From a key file, or the first of these roles that a folder has."""
    path = expanded(place)
    if not path.is_file():
        found = [file for role in roles if (file := path / f"{role}.key").is_file()]
        if not found:
            wanted = " or ".join(f"{role}.key" for role in roles)
            raise InputError(f"{path} has no {wanted}; copy one there from the folder that `hil keys` made")
        path = found[0]
    try:
        key = msgspec.json.decode(read_text(path, 1), type=Key)
    except (msgspec.DecodeError, RecursionError):
        raise InputError(f"{path} is not a key; copy it again from the folder that `hil keys` made") from None
    if key.role not in roles:
        raise InputError(f"{path} is the {key.role}'s key, and this needs {roles[0]}.key")
    return key


class Guard:
    """Answers ZMQ's question, at each handshake in its own context, of whether a key may use a port."""

    def __init__(self, key: Key) -> None:
        self.context: zmq.Context[zmq.Socket[bytes]] = zmq.Context()
        self.refused = 0
        self._admitted = {
            (domain, bytes.fromhex(key.public[role])) for domain, roles in ADMITTED.items() for role in roles
        }
        socket = self.context.socket(zmq.REP)
        socket.bind("inproc://zeromq.zap.01")
        self._thread = threading.Thread(target=self._answer, args=(socket,), name="bus guard", daemon=True)
        self._thread.start()

    def close(self) -> None:
        """After every other socket of the context."""
        self.context.term()
        self._thread.join()

    def _answer(self, socket: zmq.Socket[bytes]) -> None:
        try:
            while True:
                version, request, domain, _, _, mechanism, *credentials = socket.recv_multipart()
                admitted = mechanism == b"CURVE" and (domain, credentials[0]) in self._admitted
                self.refused += not admitted
                socket.send_multipart([version, request, b"200" if admitted else b"400", b"", b"", b""])
        except zmq.ContextTerminated:
            socket.close(0)
