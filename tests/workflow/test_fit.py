import numpy as np
import pytest
from click.testing import CliRunner

from jaxmtt.cli.report import report
from jaxmtt.workflow.fit import Fit, load
from tests.synthetic_results import make_data, make_fit


def test_a_fit_gives_its_numbers():
    fit = make_fit(*make_data())
    assert (fit.converged, fit.warnings) == (True, [])
    median = np.median(fit.posterior["diffusion"])
    assert fit.summary()["estimates"]["diffusion"]["median"] == pytest.approx(median)
    assert fit.summary().table().loc["diffusion", "median"] == pytest.approx(median)
    for count, probability in fit.num_targets_distribution().items():
        assert probability == pytest.approx(np.mean(fit.posterior["num_targets"] == count))
    assert fit.detections_table()["track"].tolist() == fit.track.tolist()
    np.testing.assert_allclose(fit.detections_table(typed=True)["time"], fit.data.time)
    np.testing.assert_allclose(fit.tracks_table()[["x", "y"]], fit.tracks.mean)


def test_every_display_says_when_not_to_trust_it():
    fit = make_fit(*make_data(), converged=False, warnings=["<b>"])
    for text in (repr(fit), str(fit.summary()), fit._repr_html_()):
        assert "not converged" in text.lower()
    assert "&lt;b&gt;" in fit._repr_html_()


def test_the_command_rebuilds_the_report_that_save_wrote(tmp_path):
    make_fit(*make_data()).save(tmp_path)
    page = tmp_path / "report.html"
    first = page.read_bytes()
    assert b"Converged: 4 chains of 500 draws" in first
    page.unlink()
    result = CliRunner().invoke(report, [str(tmp_path)], catch_exceptions=False)
    assert str(page) in result.output
    assert page.read_bytes() == first
    assert isinstance(load(tmp_path), Fit)
