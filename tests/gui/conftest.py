import pytest

pytest.importorskip("PyQt5")
pytest.importorskip("pyqtgraph")


@pytest.fixture(scope="session")
def qapp():
    """The program's own application, which never needs a display here."""
    from gui.app import application

    return application(offscreen=True)
