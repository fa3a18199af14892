"""`load`: open a saved model."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping
from typing import Any, cast

from mgwrsar_py.inputs.keywords import hinted
from mgwrsar_py.partitions.result import PartitionedResult
from mgwrsar_py.partitions.saving import is_saved_folder
from mgwrsar_py.results.result import Result


@hinted
def load(
    path: str | os.PathLike[str], *, functions: Mapping[str, Callable[..., Any]] | None = None
) -> Result:
    """Open a file that `Result.save` wrote. No code in the file is ever run.

    Args:
        path: The file; or the folder of a fit on a Dask DataFrame, which gives a `PartitionedResult`.
        functions: If the formula calls functions of your own, vouch for the file by passing them
            here, by the names that the formula uses. Without that, such a file is refused.

    Returns:
        The model, as it was saved.

    Examples:
        >>> from mgwrsar_py import MGWRSAR, datasets, load
        >>> MGWRSAR("HR ~ RD", datasets.us_homicides(), Model="OLS").save("model.mgwr")
        >>> load("model.mgwr").formula
        'HR ~ RD'
    """
    from mgwrsar_py.results.storage.model_file import read

    if is_saved_folder(path):
        return cast(Result, PartitionedResult._from_folder(path))
    return Result(read(path, dict(functions or {}))[0])
