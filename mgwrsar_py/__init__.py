"""Geographically and temporally weighted regression, with the formulas and numbers of R's mgwrsar."""

from typing import TYPE_CHECKING as _TYPE_CHECKING

from mgwrsar_py import datasets
from mgwrsar_py.api.auto_gtwr import auto_gtwr
from mgwrsar_py.api.bootstrap_test import mgwrsar_bootstrap_test, mgwrsar_bootstrap_test_all
from mgwrsar_py.api.compare_models import compare_models
from mgwrsar_py.api.find_tp import find_TP
from mgwrsar_py.api.gtwr_hwb2010 import as_gtwr, bw_gdt2hwb, bw_hwb2gdt, gtwr_HWB2010
from mgwrsar_py.api.kernel_matw import kernel_matW, normW
from mgwrsar_py.api.load import load
from mgwrsar_py.api.mgwrsar import MGWRSAR
from mgwrsar_py.api.multiscale_gwr import multiscale_gwr
from mgwrsar_py.api.plot_effect import plot_effect
from mgwrsar_py.api.read_table import read_table
from mgwrsar_py.api.search_bandwidths import (
    SearchResult,
    golden_search_2d_bandwidth,
    golden_search_bandwidth,
    search_bandwidths,
)
from mgwrsar_py.api.simu_multiscale import simu_multiscale
from mgwrsar_py.api.stwr import STWR
from mgwrsar_py.api.tds_mgwr import TDS_MGWR
from mgwrsar_py.distributed.result import PartitionedResult
from mgwrsar_py.errors import MgwrsarError, MgwrsarWarning
from mgwrsar_py.inputs.keywords import missing_function as _missing_function
from mgwrsar_py.report.report import ModelReport
from mgwrsar_py.result import Result
from mgwrsar_py.version import __version__ as __version__

__all__ = [
    "MGWRSAR",
    "STWR",
    "TDS_MGWR",
    "MgwrsarError",
    "MgwrsarWarning",
    "ModelReport",
    "PartitionedResult",
    "Result",
    "SearchResult",
    "as_gtwr",
    "auto_gtwr",
    "bw_gdt2hwb",
    "bw_hwb2gdt",
    "compare_models",
    "datasets",
    "find_TP",
    "golden_search_2d_bandwidth",
    "golden_search_bandwidth",
    "gtwr_HWB2010",
    "kernel_matW",
    "load",
    "mgwrsar_bootstrap_test",
    "mgwrsar_bootstrap_test_all",
    "multiscale_gwr",
    "normW",
    "plot_effect",
    "read_table",
    "search_bandwidths",
    "simu_multiscale",
]


if not _TYPE_CHECKING:  # a type checker would otherwise accept any name

    def __getattr__(name: str) -> object:
        raise _missing_function(__name__, name)
