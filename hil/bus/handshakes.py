"""Noticing that the two ends of a connection hold keys that do not fit, which ZMQ only ever shows as silence."""

import secrets

import zmq
from zmq.utils.monitor import parse_monitor_message

_REFUSED = zmq.EVENT_HANDSHAKE_FAILED_AUTH | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL
_BROKEN_OFF = zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL
"""A server that cannot read a client's greeting just hangs up. So does one that happens to be ending."""


class Handshakes:
    """Counts one socket's failed handshakes. Close it before that socket, from the thread that owns both."""

    def __init__(self, socket: zmq.Socket[bytes]) -> None:
        self._socket = socket
        events = _REFUSED | _BROKEN_OFF | zmq.EVENT_HANDSHAKE_SUCCEEDED
        self._events = socket.get_monitor_socket(events, f"inproc://handshakes-{secrets.token_hex(8)}")

    def take(self) -> tuple[int, int, int]:
        """The numbers of handshakes that were refused, broken off and completed since the last call."""
        events = []
        while self._events.poll(0):
            events.append(parse_monitor_message(self._events.recv_multipart())["event"])
        refused, broken_off = (sum(bool(event & kind) for event in events) for kind in (_REFUSED, _BROKEN_OFF))
        return refused, broken_off, len(events) - refused - broken_off

    def close(self) -> None:
        self._socket.disable_monitor()
        self._events.close(0)
