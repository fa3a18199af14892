"""`dataset`: mgwrsar's own tables, from the user's R. They are under the GPL, so none is shipped here."""

from __future__ import annotations

import importlib.util

import pandas as pd

from mgwrsar_py.inputs.keywords import hinted
from mgwrsar_py.inputs.scalars import choice
from r_compat.backends import require_mgwrsar
from r_compat.session import call_r


@hinted
def dataset(name: str) -> pd.DataFrame:
    """Return the table `mydata` or `mydatasf`, as R's `data()` loads it. It needs mgwrsar in your R.

    `mydatasf` is a GeoDataFrame with its CRS; without GeoPandas, its points are the columns `x` and `y`.

    Args:
        name: `"mydata"` or `"mydatasf"`.

    Returns:
        The table.

    Examples:
        >>> from r_compat import dataset
        >>> dataset("mydata").shape[0]
        1000
    """
    name = choice(name, "dataset", ("mydata", "mydatasf"))
    require_mgwrsar("")
    found = call_r("package_table", name)
    table = pd.DataFrame(found["data"])
    if "points" not in found:
        return table
    x, y = found["points"].T
    if importlib.util.find_spec("geopandas") is None:
        return table.assign(x=x, y=y)
    import geopandas

    return geopandas.GeoDataFrame(
        table, geometry=geopandas.points_from_xy(x, y), crs=found.get("crs", [None])[0]
    )
