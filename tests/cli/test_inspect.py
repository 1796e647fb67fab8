import json

import click
import pytest
from click.testing import CliRunner

from jaxmtt.cli.inspect import inspect
from jaxmtt.cli.table_options import table_options


@pytest.fixture
def path(tmp_path):
    path = tmp_path / "seen.csv"
    path.write_text("time,lon,lat,who\n2025-06-01 10:00,14.5,45.5,a\n2025-06-02 11:00,oops,45,b\n")
    return str(path)


def test_bad_rows_are_shown_with_the_way_on(path):
    result = CliRunner().invoke(inspect, [path])
    assert result.exit_code == 0
    assert all(part in result.output for part in ("line 3", "'oops'", "--bad-rows drop"))


def test_json(path):
    summary = json.loads(CliRunner().invoke(inspect, [path, "--json", "--id", "who"]).output)
    assert (summary["num_detections"], summary["num_identities"]) == (1, 1)
    assert summary["first_detections"] == [["2025-06-01 10:00:00", 14.5, 45.5]]
    assert summary["lines"] == {"bad": [3]}


def test_flags_override_the_config(path, tmp_path):
    config = tmp_path / "config.toml"
    config.write_text('[data]\nlength_unit = "m"\ntime_unit = "s"\n')
    arguments = [path, "--json", "--config", str(config), "--time-unit", "hour"]
    summary = json.loads(CliRunner().invoke(inspect, arguments, catch_exceptions=False).output)
    assert (summary["length_unit"], summary["time_unit"]) == ("m", "hour")


def test_only_the_flags_given_are_passed():
    @click.command()
    @table_options
    @click.option("--seed", default=3)
    def command(seed, table):
        return seed, table

    assert command([], standalone_mode=False) == (3, {})
    flags = ["--no-center", "--id", "who", "--where", "a=1", "--where", "b=2"]
    expected = {"center": False, "identity": "who", "where": ("a=1", "b=2")}
    assert command(flags, standalone_mode=False) == (3, expected)
