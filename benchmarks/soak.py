"""Long runs, on Linux: a simulated hour, and ten minutes of emulated devices with random faults.

Each must end without a crash, with flat memory, a whole recording and nothing left transmitting.
"""

import argparse
import json
import os
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np

import hil
from hil.bench.writer import bench_toml
from sim_backend.emulators.bench import Emulation
from sim_backend.emulators.orders import Agenda, read_order

FAULTS = ("stall {}", "late {} 2", "drop {} 1", "unplug {} 5", "board-unplug {} 3", "board-reset {}", "kill {}")
FAULT_EVERY_S = 15.0
MOST_GROWTH_MB = 20.0


def resident_mb(pid: int) -> float:
    return int(Path(f"/proc/{pid}/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE") / 2**20


def node_of(run: subprocess.Popen[bytes], name: str) -> int | None:
    """Among the run's own children."""
    for task in Path(f"/proc/{run.pid}/task").iterdir():
        for child in (task / "children").read_text().split():
            if Path(f"/proc/{child}/cmdline").read_text().endswith(f"\0{name}\0"):
                return int(child)
    return None


def watch(arguments: list[str], folder: Path, meddle: Callable[[subprocess.Popen[bytes]], None]) -> dict[str, bool]:
    command = [sys.executable, "-m", "hil.cli", "run", *arguments, "--out", str(folder), "--json"]
    memory_mb = []
    with subprocess.Popen(command, stdout=subprocess.PIPE) as run:
        while run.poll() is None:
            if (folder / "track.csv").exists() and not (folder / "summary.json").exists():
                memory_mb.append(resident_mb(run.pid))
                meddle(run)
            time.sleep(0.2)
        if run.returncode:
            return {"no crash": False}
        summary = json.loads(run.communicate()[0])
    recorded = hil.open_run(folder)
    _, second, _, last = (np.median(part) for part in np.array_split(memory_mb, 4))
    print(f"{summary['epochs']} epochs, tracked {summary['tracked_fraction']:.1%}; {second:.0f} MB, then {last:.0f}")
    return {
        "no crash": True,
        "flat memory": last - second < MOST_GROWTH_MB,
        "whole recording": recorded.complete and len(recorded.epochs) == summary["epochs"],
        "tracked at the end": "confirmed" in recorded.epochs["phase"][-40:],
    }


def emulated(folder: Path, duration_s: float, seed: int) -> dict[str, bool]:
    rng, due_s = np.random.default_rng(seed), [time.monotonic() + FAULT_EVERY_S]
    with Emulation(hil.load_bench("lab"), seed) as emulation:
        agenda = Agenda(emulation)

        def meddle(run: subprocess.Popen[bytes]) -> None:
            agenda.attend()
            if time.monotonic() > due_s[0]:
                due_s[0] = time.monotonic() + FAULT_EVERY_S * rng.uniform(0.5, 1.5)
                name = str(rng.choice(list(emulation.radios)))
                print(fault := str(rng.choice(FAULTS)).format(name), file=sys.stderr)
                if not fault.startswith("kill"):
                    agenda.add(read_order(fault, emulation.bench))
                elif pid := node_of(run, name):
                    os.kill(pid, signal.SIGKILL)

        (folder / "bench.toml").write_text(bench_toml(emulation.bench))
        arguments = [str(folder / "bench.toml"), "--backend", "hardware", "--duration", str(duration_s)]
        verdicts = watch(arguments, folder / "emulated", meddle)
        return verdicts | {"nothing transmitting": not any(radio.transmitting for radio in emulation.radios.values())}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--simulated-s", type=float, default=3600)
    parser.add_argument("--emulated-s", type=float, default=600)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    results = {}
    with tempfile.TemporaryDirectory() as folder:
        if arguments.simulated_s:
            flags = ["--duration", str(arguments.simulated_s), "--seed", str(arguments.seed)]
            results["simulated"] = watch(
                ["ring", "--set", "sim.trajectory=random", *flags], Path(folder, "sim"), lambda run: None
            )
        if arguments.emulated_s:
            results["emulated"] = emulated(Path(folder), arguments.emulated_s, arguments.seed)
    for name, verdicts in results.items():
        print(f"{name}: " + "; ".join(f"{check}: {'yes' if passed else 'NO'}" for check, passed in verdicts.items()))
    sys.exit(not all(all(verdicts.values()) for verdicts in results.values()))


if __name__ == "__main__":
    main()
