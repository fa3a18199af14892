"""Who does the work of a fit, and whether it may approximate."""

from dataclasses import dataclass, field

from mgwrsar_py.engine.cluster import Cluster
from mgwrsar_py.engine.threads import available_cores


@dataclass(frozen=True)
class Workers:
    """Local threads, or a cluster. `exact` forbids the fast Gauss transform."""

    threads: int = field(default_factory=available_cores)
    exact: bool = False
    cluster: Cluster | None = None


ALONE = Workers(threads=1)  # for sums within a task that already has its own thread
