"""A node as a systemd service: its unit file, and the signs of life by which systemd knows that it does not hang."""

import os
import re
import socket
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from hil.errors import InputError

_UNIT = """\
[Unit]
Description=isac-hil node {name}
# Never give up.
StartLimitIntervalSec=0

[Service]
Type=notify
User={user}
WorkingDirectory={folder}
ExecStart={command}
# A new node silences its radio once the controller has accepted it.
Restart=always
RestartSec=1
# Status 2 is bad input, which a restart does not mend.
RestartPreventExitStatus=2
WatchdogSec=5
WatchdogSignal=SIGKILL

[Install]
WantedBy=multi-user.target
"""


def unit(name: str, command: Sequence[str], folder: Path, user: int) -> str:
    """The unit that keeps `command` running in `folder`. systemd.service(5) has the rules for quoting."""
    if not str(folder).isprintable() or str(folder).endswith((" ", "\\")):
        raise InputError(f"systemd cannot work in the folder {str(folder)!r}; rename it")
    # Variables are expanded in the arguments, but not in the program's own path.
    words = [_quoted(command[0]), *(_quoted(word).replace("$", "$$") for word in command[1:])]
    shown = re.sub(r"[^\w.-]", "_", name)
    return _UNIT.format(name=shown, user=user, folder=str(folder).replace("%", "%%"), command=" ".join(words))


def _quoted(word: str) -> str:
    escaped = re.sub(r'[\x00-\x1f\x7f"\\]', lambda found: f"\\x{ord(found[0]):02x}", word).replace("%", "%%")
    return escaped if re.fullmatch(r"[\w./:=-]+", word) else f'"{escaped}"'


def notify_alive() -> None:
    """As in sd_notify(3). Outside a service it does nothing."""
    if address := os.environ.get("NOTIFY_SOCKET"):
        with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as link:
            link.sendto(b"READY=1\nWATCHDOG=1", socket.MSG_DONTWAIT, re.sub("^@", "\0", address))
