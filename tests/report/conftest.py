import re
from contextlib import closing

import pytest

from mimo_cfo.report import summary
from mimo_cfo.report.from_log import run_from_log
from mimo_cfo.results.logs import LogWriter


@pytest.fixture
def logged(tmp_path):
    """The run that a log of these results gives."""

    def run_of(results, name="run.jsonl", described=None):
        with closing(LogWriter(tmp_path / name, described and (lambda: described))) as log:
            log.write(results)
        return run_from_log(tmp_path / name, lambda share: None)

    return run_of


@pytest.fixture
def numbers():
    """The first number in each row of a run's tables."""

    def of(run):
        rows = [row for table in summary.tables(run).values() for row in table]
        found = {k: re.match(r"[-+]?\d[\d.,]*", v) for k, v in summary.headlines(run) + rows}
        return {name: match and float(match[0].replace(",", "")) for name, match in found.items()}

    return of
