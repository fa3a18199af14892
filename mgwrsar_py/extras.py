"""Late imports of optional dependencies."""

import importlib
from typing import Any

from mgwrsar_py.errors import MissingExtraError


def optional(module: str, extra: str) -> Any:
    """Import `module`, or say which extra brings it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise MissingExtraError(
            f"This needs {module.partition('.')[0]}, from the extra [{extra}]: install "
            f"mgwrsar_py[{extra}], for example with `pip install '.[{extra}]'` in a clone."
        ) from error
