"""Us and the peers on the same work. Every AICc is ours, at the bandwidths that the contender found."""

import warnings

import contenders
from measure import Measured, header, measure, must, row

WORK = {
    "gtwr_search": ("GTWR search, n = 1,000", ["mgtwr", "mgwrsar"]),
    "gtwr_fit": ("GTWR fit with standard errors, n = 5,000", ["mgtwr", "pygwrx", "mgwrsar"]),
    "gwr_search": ("adaptive bisquare GWR search, n = 5,000", ["mgwr", "pygwrx", "mgwrsar", "gwmodel"]),
    "lamda_search": ("adaptive bisquare search with GWmodel's distance, n = 1,000", ["gwmodel"]),
    "multiscale": (
        "multiscale GWR with its search, n = 1,000",
        ["ours_with_inference", "mgwr", "pygwrx", "mgwrsar"],
    ),
    "multiscale_time": (
        "multiscale GTWR with its search, n = 1,000",
        ["ours_with_inference", "mgtwr", "pygwrx"],
    ),
    "counties": ("multiscale GWR with its search and inference, 1,412 southern counties", ["mgwr"]),
    "lucas": ("adaptive bisquare GWR search, Lucas County in 1998", ["mgwr", "pygwrx"]),
    "gtwr_search real": ("GTWR search, 1,014 Lucas sales", ["mgtwr"]),
    "gtwr_fit real": ("GTWR fit with standard errors, 5,071 Lucas sales", ["mgtwr", "pygwrx"]),
    "multiscale_time real": (
        "multiscale GTWR with its search, 254 Lucas sales",
        ["ours_with_inference", "mgtwr", "pygwrx"],
    ),
}
PATIENCE = 480


def _at_its_best(name: str, work: str) -> tuple[Measured | str, int]:
    """Workers slow some peers down, so each gets the faster of two and one."""
    found = measure("contenders", name, work, 2, patience=PATIENCE)
    if name in ("mgwr", "mgtwr") and isinstance(found, Measured):
        # One worker only has to show whether it can beat that time.
        alone = measure("contenders", name, work, 1, patience=max(found.seconds, 40) + 10)
        if isinstance(alone, Measured) and alone.seconds < found.seconds:
            return alone, 1
    return found, 2


def run(chosen: list[str]) -> None:
    """Print the table, for all the work or for the `chosen` pieces."""
    header("Against the peers", "work", "package", "workers", "seconds", "runs", "MiB", "AICc", "times ours")
    for work in chosen or WORK:
        label, peers = WORK[work]
        ours = must(measure("contenders", "ours", work, 2))
        for name in ["ours", *peers]:
            found, workers = (ours, 2) if name == "ours" else _at_its_best(name, work)
            if isinstance(found, str):
                floor = f"over {PATIENCE / ours.seconds // 10 * 10:.0f}" if found.startswith("over") else ""
                row("", name, workers, found, "", "", "", floor)
                continue
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                score = contenders.fit(work, contenders.data_for(work), found.outcome).AICc
            figures = (
                found.seconds,
                found.runs,
                round(found.mebibytes),
                f"{score:.2f}",
                round(found.seconds / ours.seconds),
            )
            row(label if name == "ours" else "", name.replace("_", " "), workers, *figures)
