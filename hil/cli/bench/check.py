from pathlib import Path
from typing import Annotated, Any

import typer

from hil.cli.bench.target import BenchOrUri, TargetBackend, backend_for, sets_carrier
from hil.cli.findings import print_findings
from hil.cli.options import AsJson, Overrides, PluginFiles, print_json
from hil.cli.outputs import Force, claim, inputs_of


def command(
    bench: BenchOrUri,
    backend: TargetBackend = None,
    overrides: Overrides = None,
    plugin_files: PluginFiles = None,
    as_json: AsJson = False,
    report: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write versions, attributes and a capture, for a bug report.")
    ] = None,
    force: Force = False,
) -> None:
    """Judge a bench and probe its devices, or probe one radio by its address. Nothing transmits or moves."""
    from dataclasses import asdict

    from hil.backends.check import check, check_radio
    from hil.backends.lone_radio import bench_at, is_uri
    from hil.backends.report import is_report, write_report
    from hil.bench.reader import read_bench
    from hil.plugins import KINDS, Plugins

    plugins, name, is_radio = Plugins(plugin_files), backend_for(bench, backend), is_uri(bench)
    loaded = bench_at(bench, overrides or (), plugins) if is_radio else read_bench(bench, overrides, plugins, KINDS)
    radios: dict[str, Any] = {}
    if report:
        claim(report, force, is_report, plugin_files or () if is_radio else inputs_of(bench, loaded, plugin_files))
    if is_radio:
        findings = check_radio(loaded, name, plugins, sets_carrier(overrides), radios if report else None)
    else:
        findings = check(loaded, name, plugins, radios if report else None)
    if report:
        write_report(report, loaded, name, findings, radios)
    failures = sum(found.verdict == "failure" for found in findings)
    if as_json:
        print_json({"ok": not failures, "backend": name, "findings": [asdict(found) for found in findings]})
    else:
        print_findings(findings)
        print(f"{failures} failure{'s' * (failures > 1)}." if failures else "No failures.")
        if report:
            print(f"Wrote {report}. It holds the bench, its addresses and serial numbers, and none of the bus's keys.")
    raise typer.Exit(1 if failures else 0)
