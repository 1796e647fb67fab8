"""Finding and parsing config files."""

from __future__ import annotations

import os
import re
import tomllib
from pathlib import Path

from jaxmtt.errors import InputError
from jaxmtt.io.config.schema import Config
from jaxmtt.io.tables import decode_text

_MAX_BYTES = 2**20
_STRING_OR_ODD_SPACE = r"""("(?:[^"\\\n]|\\.)*"|'[^'\n]*')|[\u00a0\u202f\u3000]"""


def load_config(path_or_name: str | os.PathLike[str], *, preset: str | None = None) -> Config:
    """Read a TOML config.

    Args:
        path_or_name: a file, or a config that comes with jaxmtt, such as "bears".
        preset: the model of a config that names none; "home_range" by default.

    Returns:
        The checked config. Its `build_model` makes the model for some data.
    """
    name, path = os.fspath(path_or_name), Path(path_or_name)
    packaged = packaged_configs()
    if name in packaged and not path.is_file():
        path = packaged[name]
    try:
        with path.open("rb") as file:
            raw = file.read(_MAX_BYTES + 1)
    except OSError as error:
        raise InputError(
            f"cannot read the config {name}: {error.strerror}; "
            f"give a TOML file or one of {', '.join(packaged)}"
        ) from None
    if len(raw) > _MAX_BYTES:
        raise InputError(f"{name} is over 1 MiB, too large for a config; is it the data?")
    text = re.sub(r"\r+\n?", "\n", decode_text(raw))
    # Text pasted from a web page has no-break spaces. Those within strings are kept.
    text = re.sub(_STRING_OR_ODD_SPACE, lambda match: match[1] or " ", text)
    try:
        document = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        hint = '; use straight quotes, "like these"' * bool(re.search(r"=\s*[“”„‘’]", text))
        raise InputError(f"{name} is not valid TOML: {error}{hint}") from None
    if not document:
        raise InputError(f"{name} holds no settings; leave the config out to use the defaults")
    if preset is not None and isinstance(model := document.setdefault("model", {}), dict):
        model.setdefault("preset", preset)
    return Config.from_dict(document, name)


def packaged_configs() -> dict[str, Path]:
    """The configs by name. A wheel has them inside the package, and a checkout beside it."""
    package = Path(__file__).resolve().parents[2]
    folder = package / "configs" if (package / "configs").is_dir() else package.parent / "configs"
    return {path.stem: path for path in sorted(folder.glob("*.toml"))}
