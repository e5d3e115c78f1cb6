import json

import pytest

from stream_pricer.cli.main import main
from tests.support.examples import csv_text


@pytest.fixture
def fit(tmp_path, capsys, monkeypatch):
    """The JSON that `fit` prints with that exit status, or else its error."""
    monkeypatch.setenv("STREAM_PRICER_SEED", "0")  # the settings that it writes have none

    def fit(log, *flags, status=0):
        if isinstance(log, list):
            rows = [list(map(str, row)) for row in log]
            (tmp_path / "log.csv").write_text(csv_text(rows), encoding="utf-8")
            log = tmp_path / "log.csv"
        code, (out, err) = main(["fit", str(log), "--json", *map(str, flags)]), capsys.readouterr()
        return json.loads(out) if code == status else err

    return fit
