import pytest

from mobiwave.batch import dispatch
from mobiwave.batch.compute import CallingProcess
from mobiwave.cli import app


@pytest.fixture
def command(here, monkeypatch, capsys):
    """Run a command line in this process, check its exit code, and return its stderr."""
    monkeypatch.setattr(dispatch, "LocalWorkers", lambda _: CallingProcess())

    def run(line, code=0):
        with pytest.raises(SystemExit) as stop:
            app.run(line.split())
        stderr = capsys.readouterr().err
        assert "internal error" not in stderr
        assert stop.value.code == code, stderr
        return stderr

    return run
