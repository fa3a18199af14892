"""An `MgwrsarWarning` fails a test. A test that is about something else names those that it may meet."""

import pytest

ALIASED = "are aliased at"
BY_PERIOD = "varies only by period"
CLUSTERED = "residuals cluster by site"
CONFOUNDED = "are confounded"
EARLIER_STAGES = "earlier stages carry"
UNIDENTIFIED = "not identified"
INTERPOLATES = "nearly interpolates"
ISOLATED = "too few observations in reach"
MISSING = "missing values"
NO_EFFECT = "has no effect"
NO_PART = "has no part in"
ON_BOUND = "bound of its range"
OUTSIDE = "outside the data's support"
OVERDISPERSED = "is overdispersed"
UNSEEN = "that the fit did not see"
REMOTE = "further from all the data"
ZERO_COUNTS = "only zero counts"
READ_AS = "and was read as"
OTHER_STAGE = "another time than the fitted stage"
UNTYPED = "so the kernel is in space alone"
LIKE_DISTANCE = "looks like a distance"
SEPARATED = "show separation"
UNCENTRED = "depends on the origin"
UNSUPPORTED = "far outside"
CONSTANT_RESPONSE = "nothing to explain"
WILD = "wild"
UNSTABLE_LAG = "lag process is unstable"


def allows(*texts):
    return pytest.mark.filterwarnings(*(f"ignore:.*{text}:mgwrsar_py.MgwrsarWarning" for text in texts))
