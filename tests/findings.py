"""What `auto_gtwr` finds where the truth is known: `python tests/findings.py [samples] [scenario ...]`."""

import sys

import numpy as np
import pandas as pd
from scenarios import SCENARIOS

from mgwrsar_py import auto_gtwr

SLOPES = ["X1", "X2"]


def sample(scenario, seed):
    return SCENARIOS[scenario](seed)[0]


def fitted(scenario, seed, **control):
    data, _, keywords = SCENARIOS[scenario](seed)
    return auto_gtwr(data=data, **keywords | {"control": keywords["control"] | control})


def findings(scenario, seed):
    """Whether the fit makes any false finding of each kind, and all the true ones."""
    truth = SCENARIOS[scenario](seed)[1][SLOPES]
    model = fitted(scenario, seed, ncore=1)
    varying = {term for term in SLOPES if truth[term].nunique() > 1}
    curved = {"X1"} if scenario == "curved" else set()
    years = [period for period in model.seasons if scenario == "seasonal" and abs(period - 1) < 0.1]
    called = set(SLOPES) - set(model.global_terms)
    everything = called >= varying and set(model.curved_terms) >= curved and (scenario != "seasonal" or years)
    lower, upper = (end[SLOPES] for end in model.conf_int())
    has_zeros = (truth == 0).any(axis=None)
    return {
        "false variation": bool(called - varying),
        "false curve": bool(set(model.curved_terms) - curved),
        "false season": len(model.seasons) > len(years),
        "truth found": bool(everything) if varying or curved else np.nan,
        "slopes covered": ((lower <= truth) & (truth <= upper)).mean(axis=None),
        "a zero marked": (model.significant()[SLOPES] & (truth == 0)).any(axis=None) if has_zeros else np.nan,
    }


def rates(scenario, seeds):
    return pd.DataFrame([findings(scenario, seed) for seed in seeds]).astype(float).mean()


if __name__ == "__main__":
    samples = int(sys.argv[1]) if sys.argv[1:] else 50
    for name in sys.argv[2:] or SCENARIOS:
        print(name, rates(name, range(samples)).round(2).to_dict(), flush=True)
