import shlex
import warnings
from pathlib import Path
from types import SimpleNamespace

import pytest

from skcumtest import SkcumtestWarning
from skcumtest._cli import main
from skcumtest._cli.options import parse
from skcumtest._cli.study import load


@pytest.fixture
def read(tmp_path, monkeypatch):
    """The study that the command would fit, with what it `said` and `warned` as text."""
    monkeypatch.chdir(tmp_path)

    def read(file, options=""):
        arguments = [file, "--outcome", "y", "--treatment", "arm", *shlex.split(options)]
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            study = load(parse(arguments))
        warned = "\n".join(
            str(each.message) for each in caught if each.category is SkcumtestWarning
        )
        return SimpleNamespace(**vars(study), said="\n".join(study.facts), warned=warned)

    return read


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """What the command prints for a table, which is saved as trial.csv."""
    monkeypatch.chdir(tmp_path)

    def command(table, options="", title="", status=0):
        Path("trial.csv").write_text(title + table.to_csv(index=False, lineterminator="\n"))
        arguments = f"trial.csv --outcome y --treatment arm --random-state 0 {options}"
        assert main(shlex.split(arguments)) == status
        return capsys.readouterr()

    return command
