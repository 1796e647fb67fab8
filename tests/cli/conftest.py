import pytest
from click.testing import CliRunner

from jaxmtt.cli import main


@pytest.fixture(scope="session")
def run():
    """Call the command line in this process, and check its exit code."""

    def run(*arguments, code=0):
        result = CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)
        assert result.exit_code == code, result.output
        return result

    return run
