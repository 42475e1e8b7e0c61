"""Child processes, and the supervisor that silences and restarts a node which has crashed or hangs."""

import contextlib
import os
import subprocess
import sys
import threading
from collections.abc import Callable, Sequence

from hil.errors import HilError

PLUGIN_FAILED = 3
"""The exit status of a node whose plug-in has failed. Python itself uses 1 and 2."""
_TICK_S = 0.1
"""Half of a node's heartbeat."""
_HUNG_TICKS, _STARTING_TICKS = 30, 600
"""Without a ping: 3 s for a node that has run, and a minute for one that is starting. They are judgements. They are
counted, not timed, so that a controller which is itself suspended blames nobody."""
_ENDING_S = 6.0
"""Before a node is killed. It exceeds the 4 s that a node gives its devices to close."""
_FALSE_STARTS = 3
"""Before giving up on a node that has never run. A judgement."""
_ONE_THREAD = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1")


def spawn(arguments: Sequence[str], config: bytes, stdout: int = subprocess.DEVNULL) -> "subprocess.Popen[bytes]":
    """Run a module, with `config` as the first line of its input. That input ends when its parent does.

    It has a session of its own, so a signal to the terminal's process group leaves the order of shutdown to the parent.
    """
    child = subprocess.Popen(
        [sys.executable, "-P", "-m", *arguments],
        bufsize=0,
        stdin=subprocess.PIPE,
        stdout=stdout,
        env=os.environ | _ONE_THREAD,
        start_new_session=True,
    )
    send_line(child, config)
    return child


def send_line(child: "subprocess.Popen[bytes]", line: bytes) -> None:
    assert child.stdin
    with contextlib.suppress(BrokenPipeError):
        child.stdin.write(line + b"\n")


def end(child: "subprocess.Popen[bytes]") -> int:
    """Send SIGTERM, and SIGKILL if that is not enough. Gives its exit status."""
    child.terminate()
    try:
        child.wait(_ENDING_S)
    except subprocess.TimeoutExpired:
        child.kill()
    for pipe in (child.stdin, child.stdout):
        if pipe:
            pipe.close()
    return child.wait()


class Supervisor:
    """Keeps one node running, from a thread. `pings` counts that node's signs of life."""

    def __init__(
        self,
        name: str,
        start: Callable[[], "subprocess.Popen[bytes]"],
        pings: Callable[[], int],
        silence: Callable[[], None],
        warn: Callable[[str], None],
    ) -> None:
        self.failure = ""
        """Why it has given up, if the node never ran at all or a plug-in failed in it."""
        self._name, self._start, self._pings, self._silence, self._warn = name, start, pings, silence, warn
        self._ending = threading.Event()
        self._thread = threading.Thread(target=self._supervise, name=f"{name} supervisor")
        self._thread.start()

    def stop(self) -> None:
        self._ending.set()

    def join(self) -> None:
        """Until the node has ended, and its radio is silent or beyond reach."""
        self._thread.join()

    def _supervise(self) -> None:
        false_starts = 0
        while not self._ending.is_set():
            before = self._pings()
            try:
                child = self._start()
            except OSError as error:
                self.failure = f"{self._name}: its node cannot be started: {error.strerror}"
                return
            self._watch(child)
            status, ran = end(child), self._pings() != before
            if status and (ran or not self._ending.is_set()):
                try:
                    self._silence()
                except HilError as error:
                    self._warn(f"{self._name} could not be silenced; unplug it if it was transmitting. {error}")
            if status == PLUGIN_FAILED:
                self.failure = f"{self._name}: a plug-in failed in its node; see above"
            if self._ending.is_set() or self.failure:
                return
            false_starts = 0 if ran else false_starts + 1
            if false_starts >= _FALSE_STARTS and not self._pings():
                self.failure = f"{self._name}: its node ends as soon as it starts, with status {status}; see above"
                return
            how = f"by signal {-status}" if status < 0 else f"with status {status}"
            self._warn(f"{self._name}: its node ended {how}; restarting it")
            self._ending.wait(min(0.5 * false_starts, 5.0))

    def _watch(self, child: "subprocess.Popen[bytes]") -> None:
        seen, ticks_left = self._pings(), _STARTING_TICKS
        while child.poll() is None and not self._ending.wait(_TICK_S):
            before, seen = seen, self._pings()
            ticks_left = ticks_left - 1 if seen == before else _HUNG_TICKS
            if not ticks_left:
                child.kill()
