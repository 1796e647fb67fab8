import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import jaxmtt
from jaxmtt.cli import main
from jaxmtt.inference.calibration import Calibration
from jaxmtt.models import LogNormal
from jaxmtt.workflow.calibration import POPULATION_SPREAD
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
    assert set(model.free) - set(model.cut) == {"unevenness", "core_share"}
    for name, km_or_days in {"range_radius": 4.9, "crossing_time": 2.0}.items():
        prior = model.priors[name]
        assert abs(np.log(prior.median / km_or_days)) < 3 * prior.log_std < 2


def test_the_difference_between_populations_widens_only_the_radius(collars, monkeypatch):
    found = Calibration(
        dict.fromkeys(["range_radius", "crossing_time"], LogNormal(2, 0.3)), 5, 9, []
    )
    monkeypatch.setattr("jaxmtt.inference.calibration.fit_population", lambda _: found)
    out = collars.with_name("species.toml")
    assert calibrate(collars, out, "--population-spread", "-1").exit_code == 2
    assert calibrate(collars, out, "--population-spread", "0.4").exit_code == 0
    priors = jaxmtt.load_config(out).priors
    assert [priors[name]["log_std"] for name in found.priors] == [0.5, 0.3]


def fit(collars, *flags):
    table = "--time", "hour", "--coords", "e,n", "--length-unit", "m", "--time-unit", "hour"
    arguments = ["--no-cache", "fit", str(collars), *table, "--out", str(collars.parent / "run")]
    return CliRunner().invoke(main, [*arguments, *flags])


def test_a_published_range_gives_the_cut_model_in_the_datas_units(collars, monkeypatch):
    models = []

    def sample(_, model, *args, **options):
        models.append(model)
        raise jaxmtt.InputError("far enough")

    monkeypatch.setattr("jaxmtt.workflow.commands.sample", sample)
    fit(collars, "--range-area", "314.16 hectare", "--crossing-time", "2 days")
    (model,) = models
    assert set(model.free) - set(model.cut) == {"unevenness", "core_share"}
    radius, time = model.priors["range_radius"], model.priors["crossing_time"]
    assert [radius.median, time.median] == pytest.approx([1000, 48], rel=1e-4)
    assert radius.log_std > POPULATION_SPREAD


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--range-area", "110"], 'needs a unit, as in "110 km²"'),
        (["--range-area", "6 km"], "wrong dimension"),
        (["--range-area", "0 km2"], "must be positive"),
        (["--range-area", "1 km2", "--crossing-time", "3"], "needs a unit"),
        (["--range-area", "1 km2", "--config", "bears"], "--range-area or --config"),
        (["--crossing-time", "3 days"], "needs --range-area"),
        (["--open-ended"], "needs --range-area"),
    ],
)
def test_a_bad_published_range_is_refused(collars, flags, message):
    result = fit(collars, *flags)
    assert result.exit_code == 2 and message in result.stderr


def test_no_file_is_lost(collars, tmp_path):
    kept, before = tmp_path / "kept.toml", collars.read_text()
    kept.write_text("mine")
    refusals = calibrate(collars, kept), calibrate(collars, collars, "--overwrite")
    assert [result.exit_code for result in refusals] == [2, 2]
    assert (kept.read_text(), collars.read_text()) == ("mine", before)
