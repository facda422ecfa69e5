import shlex

import pytest

from mimo_cfo.cli.main import main


@pytest.fixture
def call(capsys, tmp_path, monkeypatch):
    """Run a command line in this process, in an empty folder, and return what it printed."""
    monkeypatch.chdir(tmp_path)

    def call(line, status=0):
        with pytest.raises(SystemExit) as ending:
            main(shlex.split(line))
        printed = "".join(capsys.readouterr())
        assert ending.value.code == status, printed
        return printed

    return call
