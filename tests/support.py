"""Reference values, marks and assertions that many tests share."""

import json
import warnings
from contextlib import nullcontext
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import spillreg
from spillreg.warnings import AttritionWarning

ROOT = Path(__file__).parent.parent
#: Fits of the Bogotá data by dummy-variable OLS in statsmodels; CR2 is from R's clubSandwich.
REFERENCE = json.loads((ROOT / "tests/reference/bogota.json").read_text())
SPILLS = [f"spill[D={d},S={s}]" for d in (0, 1) for s in (1, 2)]

quiet = pytest.mark.filterwarnings("ignore::spillreg.SpillregWarning")


def school_of_zeros(effects=""):
    """Expect the warning that one school in Bogotá has no attendance, unless it is absorbed."""
    if "school" in effects:
        return nullcontext()
    return pytest.warns(AttritionWarning, match="`Y` is 0 on all 25 rows .* `school` is 1,")


def assert_matches(result, expected, tolerance=1e-9):
    found = result.tidy().loc[expected.index, expected.columns]
    np.testing.assert_allclose(found, expected, rtol=tolerance, atol=tolerance)


def assert_same_fit(first, second, tolerance=1e-9):
    assert first.nobs == second.nobs
    pd.testing.assert_frame_equal(first.tidy(), second.tidy(), rtol=tolerance, atol=tolerance)


def caught(call, *arguments, **options):
    """What a call returns, and the warnings of the checks that it gives."""
    with warnings.catch_warnings(record=True) as given:
        warnings.simplefilter("always")
        result = call(*arguments, **options)
    ours = (w for w in given if issubclass(w.category, spillreg.SpillregWarning))
    return result, [w.message for w in ours if w.category is not spillreg.SpillregWarning]
