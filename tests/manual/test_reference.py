import importlib
import inspect
import re
from pathlib import Path

import pytest

from tests.test_public_api import MODULES

REFERENCE = (Path(__file__).parents[2] / "docs/api.rst").read_text(encoding="utf-8")


@pytest.mark.parametrize("name", [f"jaxmtt{suffix}" for suffix in MODULES])
def test_the_reference_describes_every_functions_arguments_and_result(name):
    assert f".. automodule:: {name}\n" in REFERENCE
    module, missing = importlib.import_module(name), []
    for member in module.__all__:
        if inspect.isfunction(function := getattr(module, member)):
            text, signature = inspect.getdoc(function), inspect.signature(function)
            described = ", ".join(re.findall(r"^    \**([\w, ]+):", text, re.M)).split(", ")
            missing += [f"{member}({x})" for x in signature.parameters if x not in described]
            if signature.return_annotation != "None" and "\nReturns:\n" not in text:
                missing.append(f"the result of {member}")
    assert missing == []
