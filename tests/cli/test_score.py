import json

import pytest
from click.testing import CliRunner

from jaxmtt.cli.score import score
from jaxmtt.errors import InputError


@pytest.fixture
def run(tmp_path):
    (tmp_path / "run.csv").write_text("time,track,a,b\n0,0,1,5\n1,1,2,5\n")
    (tmp_path / "truth.csv").write_text("when,who,a,b\n0,p,359,5\n1,p,0,5\n")
    files = [str(tmp_path / "run.csv"), str(tmp_path / "truth.csv")]
    flags = ["--time", "when", "--id", "who", "--cutoff", "9"]
    return lambda *more: CliRunner().invoke(score, [*files, *flags, *more], catch_exceptions=False)


def test_json_and_text_give_the_same_scores(run):
    scores = json.loads(run("--wrap", "a=360", "--order", "2", "--json").output)
    assert (scores["ospa"], scores["gospa_localization"], scores["identity_switches"]) == (2, 4, 1)
    lines = [line.split() for line in run("--wrap", "a=360").output.splitlines()]
    assert ["OSPA", "2"] in lines
    assert ["Identity", "switches", "1"] in lines


@pytest.mark.parametrize("wrap", ["a", "360", "a=round"])
def test_a_malformed_wrap_is_explained(run, wrap):
    with pytest.raises(InputError, match="COLUMN=PERIOD"):
        run("--wrap", wrap)
