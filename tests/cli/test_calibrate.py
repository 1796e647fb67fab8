import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import jaxmtt
from jaxmtt.cli import main
from tests.herds import herd


@pytest.fixture
def collars(tmp_path):
    rng = np.random.default_rng(0)
    hours, labels = np.arange(180) * 12.0, np.arange(180) % 3
    east, north = herd(rng, hours, labels, [2] * 3, [48] * 3, error=0.1).T * 1000
    table = {"hour": hours, "e": east, "n": north, "collar": labels, "valid": "yes"}
    pd.DataFrame(table).to_csv(tmp_path / "collars.csv", index=False)
    return tmp_path / "collars.csv"


def calibrate(collars, out, *flags):
    columns = ["--time", "hour", "--coords", "e,n", "--id", "collar"]
    arguments = ["--no-cache", "calibrate", str(collars), *columns, "--out", str(out), *flags]
    return CliRunner().invoke(main, arguments)


def test_the_config_suits_a_table_with_other_columns_and_units(collars, tmp_path):
    flags = "--length-unit", "m", "--time-unit", "hour", "--where", "valid=yes"
    result = calibrate(collars, tmp_path / "species.toml", *flags)
    assert result.exit_code == 0, result.output
    assert "With 3 animals" in result.stderr

    config = jaxmtt.load_config(tmp_path / "species.toml")
    assert config.table_options() == {}
    sightings = {"date": ["2024-05-01", "2024-05-09"], "lon": [14.3, 14.4], "lat": [45.9, 45.8]}
    model = config.build_model(jaxmtt.read_detections(pd.DataFrame(sightings)))
    assert set(model.free) - set(model.cut) == {"unevenness"}
    for name, km_or_days in {"range_radius": 4.9, "crossing_time": 2.0}.items():
        prior = model.priors[name]
        assert abs(np.log(prior.median / km_or_days)) < 3 * prior.log_std < 2


def test_no_file_is_lost(collars, tmp_path):
    kept, before = tmp_path / "kept.toml", collars.read_text()
    kept.write_text("mine")
    refusals = calibrate(collars, kept), calibrate(collars, collars, "--overwrite")
    assert [result.exit_code for result in refusals] == [2, 2]
    assert (kept.read_text(), collars.read_text()) == ("mine", before)
