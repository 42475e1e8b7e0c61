"""A controller and its nodes in two network namespaces, which a veth pair joins to each other and to nothing else."""

import json
import os
import shutil
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

import pytest

from hil.bus.keys import make_keys
from tests.end_to_end.live_rig import Rig, rmse_m
from tests.process_rig import PATIENCE_S

pytestmark = pytest.mark.realtime
HOSTS = ("10.77.0.1", "10.77.0.2")
LISTENER = """
import json, sys, zmq
from hil.bus.sockets import Watcher
address, keys = sys.argv[1:]
keyless = zmq.Context.instance().socket(zmq.SUB)
keyless.subscribe("")
keyless.connect(address)
with Watcher(address, ("Track",), keys) as watcher:
    tracks = [watcher.receive(40) for _ in range(8)]
print(json.dumps({"with": sum(track is not None for track in tracks), "without": keyless.poll(0)}))
keyless.close(0)
"""


@pytest.fixture
def hosts() -> Iterator[list[list[str]]]:
    """The prefix that runs a command on each."""
    if os.geteuid() or not shutil.which("ip"):
        pytest.skip("network namespaces need root and iproute2")
    names, made = [f"hil-test-{os.getpid()}-{side}" for side in "ab"], []

    def ip(line: str) -> None:
        if (done := subprocess.run(["ip", *line.split()], capture_output=True, text=True)).returncode:
            pytest.skip(f"cannot make network namespaces here: ip {line}: {done.stderr.strip()}")

    try:
        for name in names:
            ip(f"netns add {name}")
            made.append(name)
        ip(f"-n {names[0]} link add wire type veth peer name wire netns {names[1]}")
        for name, host in zip(names, HOSTS, strict=True):
            for line in (f"address add {host}/30 dev wire", "link set wire up", "link set lo up"):
                ip(f"-n {name} {line}")
        yield [["ip", "netns", "exec", name] for name in made]
    finally:
        for name in made:
            subprocess.run(["ip", "netns", "delete", name], check=True)


def test_nodes_on_another_host_work_with_keys_and_a_client_without_one_gets_nothing(
    hosts: list[list[str]], tmp_path: Path
) -> None:
    here, there = hosts
    address, keys = f"tcp://{HOSTS[0]}:5570", make_keys(tmp_path / "keys")
    with Rig(tmp_path) as rig:
        rig.emulate("starter", "--set", "ap.*.remote=true", "--set", f"bus.address={address}", prefix=there)
        for name in ("tx0", "rx0", "rx1"):
            rig.hil("node", "bench.toml", name, "--set", f"bus.keys={keys['node']}", prefix=there)
        options = ("bench.toml", "--backend", "hardware", "--set", "bus.keys=keys", "--json")
        run = rig.hil("run", *options, "--duration", 5, "--out", "run", prefix=here)
        listener = [*there, sys.executable, "-c", LISTENER, address, str(keys["watcher"])]
        heard = subprocess.run(listener, capture_output=True, timeout=PATIENCE_S, check=True).stdout
        assert json.loads(heard) == {"with": 8, "without": 0}
        rig.summary(run, stop=False)
        assert rmse_m(tmp_path / "run", tmp_path / "truth.csv") <= 0.30
        findings = rig.summary(rig.hil("check", *options, prefix=here), stop=False)["findings"]
        assert {"subject": "rx1 node", "verdict": "ok", "words": "reaches radio sim-rx1", "advice": ""} in findings
