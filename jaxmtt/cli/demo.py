"""`jaxmtt demo`."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click

from jaxmtt.cli.options import out_options, sampler_options, show_fit


@click.command()
@out_options("DIR", "Folder for the data and the results.", default="jaxmtt-demo")
@sampler_options
def demo(out: Path, overwrite: bool, sampler: dict[str, Any]) -> None:
    """Simulate the paper's scenario, fit it, and compare with the truth.

    An earlier demo in DIR is replaced. --seed also chooses the scenario.
    """
    from jaxmtt.workflow.simulated import DEMO_DATA, run_demo

    click.echo(f"Fitting simulated detections of 30 targets, in {out / DEMO_DATA}.", err=True)
    fit, comparison = run_demo(out, sampler, overwrite)
    show_fit(fit, out, comparison)
