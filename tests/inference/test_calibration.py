"""The quick version of the study in simulations.py. Rare events are pooled over the models."""

import functools

import pandas as pd
import pytest
from simulations import CURVED, MODELS, mean_over, one_panel, one_sample, sales_by_fifth

# Searches on simulated noise meet every caution, and the study counts those fits too.
pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::mgwrsar_py.MgwrsarWarning")]


def test_intervals_cover_and_noise_is_not_flagged():
    found = pd.DataFrame({name: mean_over(one_sample, name, 3) for name in MODELS})
    covered = found.loc[[f"corrected {term}" for term in CURVED]]
    assert covered.mean().between(0.92, 0.98).all()
    assert covered.min(axis=None) >= 0.88
    assert (found.loc["corrected width"] < 2 * found.loc["plain width"]).all()
    pooled = found.mean(axis=1)
    assert max(pooled["simultaneous false"], pooled["calibrated false"]) <= 0.08
    assert pooled["calibrated power"] > 0.9
    # A map that marked rows at random would mark those of the zero term as often, with either sign.
    assert pooled["simultaneous power"] > 0.1
    assert pooled["simultaneous strong power"] > 0.5
    assert pooled["simultaneous wrong sign"] < 0.005


def test_clustered_errors_hold_their_level_where_plain_ones_fail():
    pooled = pd.DataFrame(map(functools.partial(mean_over, one_panel, replicates=2), MODELS)).mean()
    assert pooled["cluster false"] <= 0.08 < 0.4 < pooled["global false"]
    assert pooled["cluster power"] > 0.7


def test_conformal_intervals_cover_each_fifth_of_the_sales_and_are_narrower():
    plain, conformal = (row for _, row in sales_by_fifth("adaptive GTWR").iterrows())
    assert conformal.drop("width").between(0.92, 0.98).all()
    assert plain[1] < 0.9
    assert conformal["width"] < plain["width"]
