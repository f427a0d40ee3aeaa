"""What a message advises can be typed as flags."""

import warnings

import pytest

from cre_bayes.cli import main
from tests.helpers import covariates, trial

pytestmark = pytest.mark.filterwarnings(
    "ignore::cre_bayes.DataWarning", "ignore::cre_bayes.OverlapWarning"
)


def test_the_advice_on_a_coded_outcome_works_from_the_command_line(tmp_path, capsys):
    table = trial(covariates(400)[0], 1)
    table.assign(y=table.y.mask(table.index % 9 == 0, -99)).to_csv(tmp_path / "t.csv", index=False)
    command = [
        "fit",
        str(tmp_path / "t.csv"),
        *["--outcome", "y", "--treatment", "z", "--learner", "t"],
    ]
    with warnings.catch_warnings():
        warnings.simplefilter("always")
        assert main(command) == 0
    assert "--missing -99, and fit with --drop-missing 'adjust'" in capsys.readouterr().err
    assert main([*command, "--missing", "-99", "--drop-missing", "adjust"]) == 0
    assert "code for no answer" not in " ".join(capsys.readouterr().out.split())
