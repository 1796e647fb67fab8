import warnings

import pytest

from jaxmtt.errors import JaxmttWarning
from jaxmtt.io.tables import read_detections


@pytest.fixture
def read(tmp_path):
    """Read text or bytes as a file, or any other source as it is, without warnings."""

    def reader(content, **options):
        if isinstance(content, str | bytes):
            path = tmp_path / "table.csv"
            path.write_bytes(content.encode() if isinstance(content, str) else content)
            content = path
        with warnings.catch_warnings(action="ignore", category=JaxmttWarning):
            return read_detections(content, **options)

    return reader
