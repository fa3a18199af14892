"""Prove a fit against R, and carry models across. It needs R and the extra `[r]`."""

from r_compat.comparison import compare
from r_compat.datasets import dataset
from r_compat.exporting import to_r
from r_compat.fitting import fit_in_r
from r_compat.importing import from_r
from r_compat.porting.port import Port, port
from r_compat.report import Report
from r_compat.session import RError

__all__ = ["Port", "RError", "Report", "compare", "dataset", "fit_in_r", "from_r", "port", "to_r"]
