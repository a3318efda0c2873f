import pytest

from training.split import DATA, SHARED


@pytest.fixture(scope="session")
def shared():
    """The folder of reference data: $MOBIWAVE_SHARED, or ../shared. It is not in the project."""
    if not DATA.is_dir():
        pytest.skip("the reference data is absent: see $MOBIWAVE_SHARED")
    return SHARED


@pytest.fixture(scope="session", autouse=True)
def _compiled():
    """So that no command under test announces the first compilation."""
    import mobiwave.core.kernels  # noqa: F401


@pytest.fixture
def here(tmp_path, monkeypatch):
    """Work in an empty folder."""
    monkeypatch.chdir(tmp_path)
    return tmp_path
