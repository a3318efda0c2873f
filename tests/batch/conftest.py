import pytest

from mobiwave.batch import dispatch
from mobiwave.cli import app
from tests.batch.in_process import InProcessWorkers


@pytest.fixture
def command(here, monkeypatch, capsys):
    """Run a command line in this process, check its exit code, and return its stderr."""
    monkeypatch.setattr(dispatch, "LocalWorkers", InProcessWorkers)

    def run(line, code=0):
        with pytest.raises(SystemExit) as stop:
            app.run(line.split())
        stderr = capsys.readouterr().err
        assert "internal error" not in stderr
        assert stop.value.code == code, stderr
        return stderr

    return run
