"""A digest of all that a function of this package computes with, by which its program is found.

It covers the values that the function closes over. The package's own code is covered by the store's
key. Nothing covers a user's code, which can read any global, so that gets no fingerprint.
"""

from __future__ import annotations

import hashlib
import io
import pickle
import types
from typing import Any

# The store's key holds the version of each of these.
LIBRARIES = ("jaxmtt", "jax", "jaxlib", "blackjax", "numpy", "scipy")
_TRUSTED = {*LIBRARIES, "builtins", "collections", "copyreg", "functools"}


def fingerprint(value: Any) -> str | None:
    """`None` if `value` holds anything that was defined elsewhere, or that cannot be read."""
    buffer = io.BytesIO()
    pickler = _Describer(buffer, protocol=4)
    pickler.fast = True  # Otherwise the bytes would tell which equal values are one object.
    try:
        pickler.dump(value)
    except Exception:  # Any object can fail to be pickled in a way of its own.
        return None
    return hashlib.sha256(buffer.getvalue()).hexdigest()


class _Describer(pickle.Pickler):
    """What it writes is never loaded."""

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, types.MethodType):
            return tuple, ((value.__func__, value.__self__),)
        is_function = isinstance(value, types.FunctionType)
        owner = value if callable(value) else type(value)
        module = value.__globals__["__name__"] if is_function else getattr(owner, "__module__", "")
        if str(module).partition(".")[0] not in _TRUSTED:
            raise pickle.PicklingError(f"{owner} is not covered")
        if not is_function or "<" not in (code := value.__code__).co_qualname:
            return NotImplemented
        cells = [cell.cell_contents for cell in value.__closure__ or ()]
        place = module, code.co_qualname, code.co_firstlineno, code.co_linetable
        return tuple, ((place, cells, value.__defaults__, value.__kwdefaults__),)
