import numpy as np
import pytest

from benchmarks.gpu import rows


def test_a_shifted_or_broken_mean_is_more_than_monte_carlo_error_allows():
    draws = np.random.default_rng(0).normal(5, 1, (64, 100))
    answers = {"mean": {"x": 5.0}, "mcse_mean": {"x": 0.001}}
    assert rows.error_over_allowed({"x": draws}, answers) < 1
    assert rows.error_over_allowed({"x": draws + 0.2}, answers) > 1
    assert np.isnan(rows.error_over_allowed({"x": draws * np.nan}, answers))


def test_a_gpu_gets_every_row_even_if_one_fails(monkeypatch, capsys):
    def measure(sampler, device, num_chains, seconds):
        if (sampler, num_chains) == ("pmmh", 1024):
            raise MemoryError("too\nmany")
        return ["right"]

    monkeypatch.setattr(rows, "measure", measure)
    monkeypatch.setattr(rows.jax, "default_backend", lambda: "gpu")
    rows.print_rows(1.0, failures := [])
    printed = capsys.readouterr().out
    assert (printed.count("| gpu |"), printed.count("| cpu |"), failures) == (9, 3, ["pmmh"])


@pytest.mark.study
def test_the_link_sampler_gives_the_answers_that_the_collapsed_one_stored():
    assert rows.measure("links", "cpu", 8, 10.0)[-1] == "right"
