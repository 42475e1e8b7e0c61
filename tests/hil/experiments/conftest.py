from contextlib import nullcontext

import pytest

from sim_backend.experiments.sweep import runner


@pytest.fixture
def cases_run(monkeypatch):
    """Lists the cases that a sweep runs. They run in this process, since starting Dask takes longer than they do."""
    ran = []

    def here(client, run, grid, cases, stop, waiting):
        for case in cases:
            ran.append(case.seed)
            replay = {"varied": grid.varied(case)} if grid.recordings else {}
            yield case, run(grid.points[case.point].bench, duration_s=grid.duration_s, seed=case.seed, **replay)

    monkeypatch.setattr(runner, "connect", lambda *arguments: nullcontext())
    monkeypatch.setattr(runner, "run_cases", here)
    monkeypatch.setattr(runner, "plot_sweep", lambda *arguments: None)
    return ran


@pytest.fixture(scope="module")
def no_report_pictures():
    """Even building a run's figure takes longer than a short run does."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("hil.recording.results.Results._draw", lambda *arguments: None)
        yield
