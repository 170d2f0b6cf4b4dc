from types import SimpleNamespace

import pytest

from sdc_gpu.cli import main


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Run sdc-gpu in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def run(line, *more):
        try:
            status = main([*line.split(), *map(str, more)])
        except SystemExit as stop:
            status = stop.code
        out, err = capsys.readouterr()
        return SimpleNamespace(status=status, out=out, err=err)

    return run
