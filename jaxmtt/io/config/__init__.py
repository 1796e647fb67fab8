"""Configs: TOML files that say how to read a table, which model to fit, and how to sample."""

from jaxmtt.io.config.files import load_config
from jaxmtt.io.config.schema import Config

__all__ = ["Config", "load_config"]
