"""Options and fixtures that every test may use."""

from collections.abc import Iterator
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from hil.plots import common, report

CHECKOUT = Path(__file__).resolve().parent.parent
HARDWARE_TESTS = CHECKOUT / "tests" / "hardware"

# No test is timed, and none draws other examples from one run to the next.
settings.register_profile("steady", deadline=None, derandomize=True, suppress_health_check=[HealthCheck.too_slow])
settings.load_profile("steady")


def pytest_addoption(parser: pytest.Parser) -> None:
    parser.addoption("--bench", metavar="FILE", help="run tests/hardware on the devices that this bench file names")


def pytest_collection_modifyitems(config: pytest.Config, items: list[pytest.Item]) -> None:
    if config.getoption("--bench") is None:
        for item in items:
            if item.path.is_relative_to(HARDWARE_TESTS):
                item.add_marker(pytest.mark.skip(reason="needs real devices: give --bench=FILE"))


@pytest.fixture(scope="session", autouse=True)
def blank_reports() -> Iterator[None]:
    """A run's figure is built but not rendered, which takes longer than most runs here. Other processes render it."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(report, "save", lambda figure, path: path.write_bytes(bytes(1000)))
        yield


@pytest.fixture(scope="session", autouse=True)
def own_state_folder(tmp_path_factory: pytest.TempPathFactory, pytestconfig: pytest.Config) -> Iterator[None]:
    """Emulated boards leave no duty logs in the user's home. Real ones go on with theirs."""
    with pytest.MonkeyPatch.context() as patch:
        if pytestconfig.getoption("--bench") is None:
            patch.setenv("XDG_STATE_HOME", str(tmp_path_factory.mktemp("state")))
        yield


@pytest.fixture(scope="session", autouse=True)
def loud_internal_errors() -> Iterator[None]:
    """A bug is raised with its traceback, so that no test can take it for an ordinary failure."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("HIL_TRACEBACK", "1")
        yield


@pytest.fixture
def rendered_reports(monkeypatch: pytest.MonkeyPatch) -> None:
    monkeypatch.setattr(report, "save", common.save)


@pytest.fixture(scope="session")
def shared() -> Path:
    """The folder of third-party reference data, which lies beside the checkout and is not distributed with it."""
    folder = CHECKOUT.parent / "shared"
    if not folder.is_dir():
        pytest.skip(f"needs the reference data in {folder}")
    return folder
