"""`load`: open a saved model."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, cast

from mgwrsar_py.api.auto_gtwr import auto_gtwr
from mgwrsar_py.api.gtwr_hwb2010 import gtwr_HWB2010
from mgwrsar_py.api.mgwrsar import MGWRSAR
from mgwrsar_py.api.multiscale_gwr import multiscale_gwr
from mgwrsar_py.api.search_bandwidths import search_bandwidths
from mgwrsar_py.api.stwr import STWR
from mgwrsar_py.api.tds_mgwr import TDS_MGWR
from mgwrsar_py.distributed.result import PartitionedResult
from mgwrsar_py.distributed.saving import is_saved_folder
from mgwrsar_py.inputs.keywords import hinted
from mgwrsar_py.record import Record
from mgwrsar_py.result import Result

# A file names the function that made its model. These are the only ones that it can name.
_FITTING_FUNCTIONS = (MGWRSAR, STWR, TDS_MGWR, auto_gtwr, gtwr_HWB2010, multiscale_gwr, search_bandwidths)


def _with_its_function(record: Record) -> Record:
    """Return the record with the function that `cross_predict` calls again in each fold."""
    call = record.context.call
    if call is None:
        return record
    by_name = {function.__name__: function for function in _FITTING_FUNCTIONS}
    call = replace(call, fitting_function=by_name.get(call.function))
    return replace(record, context=replace(record.context, call=call))


@hinted
def load(
    path: str | os.PathLike[str], *, functions: Mapping[str, Callable[..., Any]] | None = None
) -> Result:
    """Open a file that `Result.save` wrote. No code in the file is ever run.

    Args:
        path: The file; or the folder of a fit on a Dask DataFrame, which gives a `PartitionedResult`.
        functions: If the formula calls functions of your own, vouch for the file by passing them
            here, by the names that the formula uses. Without that, such a file is refused. A function in
            `control["distance"]` goes here too, under the name `distance`.

    Returns:
        The model, as it was saved.

    Examples:
        >>> from mgwrsar_py import MGWRSAR, datasets, load
        >>> MGWRSAR("HR ~ RD", datasets.us_homicides(), Model="OLS").save("model.mgwr")
        >>> load("model.mgwr").formula
        'HR ~ RD'
    """
    from mgwrsar_py.storage.model_file import read

    if is_saved_folder(path):
        return cast(Result, PartitionedResult._from_folder(path))
    return Result(_with_its_function(read(path, dict(functions or {}))[0]))
