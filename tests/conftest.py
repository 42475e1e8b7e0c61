"""Options and fixtures that every test may use."""

from pathlib import Path

import pytest

CHECKOUT = Path(__file__).resolve().parent.parent
HARDWARE_TESTS = CHECKOUT / "tests" / "hardware"


def pytest_addoption(parser: pytest.Parser) -> None:
    parser.addoption("--bench", metavar="FILE", help="run tests/hardware on the devices that this bench file names")


def pytest_collection_modifyitems(config: pytest.Config, items: list[pytest.Item]) -> None:
    if config.getoption("--bench") is None:
        for item in items:
            if item.path.is_relative_to(HARDWARE_TESTS):
                item.add_marker(pytest.mark.skip(reason="needs real devices: give --bench=FILE"))


@pytest.fixture(scope="session")
def shared() -> Path:
    """The folder of third-party reference data, which lies beside the checkout and is not distributed with it."""
    folder = CHECKOUT.parent / "shared"
    if not folder.is_dir():
        pytest.skip(f"needs the reference data in {folder}")
    return folder
