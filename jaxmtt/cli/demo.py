"""`jaxmtt demo`."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click

from jaxmtt.cli.options import out_options, sampler_options, show_fit


@click.command()
@out_options("DIR", "Folder for the data and the results.", default="jaxmtt-demo")
@click.option("--link", is_flag=True, help="Simulate frames of a moving crowd, and link those.")
@sampler_options
def demo(out: Path, overwrite: bool, link: bool, sampler: dict[str, Any]) -> None:
    """Simulate the paper's scenario, fit it, and compare with the truth.

    An earlier demo in DIR is replaced. --seed also chooses the scenario.
    """
    from jaxmtt.workflow import demos

    what = "Linking a simulated crowd" if link else "Fitting simulated detections of 30 targets"
    click.echo(f"{what}, in {out / (demos.CROWD_DATA if link else demos.PAPER_DATA)}.", err=True)
    fit, comparison = (demos.link_demo if link else demos.paper_demo)(out, sampler, overwrite)
    show_fit(fit, out, comparison)
