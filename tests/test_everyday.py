"""Models in the styles of public programs, against references from SciPy's methods."""

from dataclasses import replace

import everyday
import numpy as np
import pytest
from everyday_models import MODELS

from vtd_ivp import HAS_KERNEL, VTDSolution

# The star ends where its pressure, which is below `atol` there, reaches zero. That place, and so
# the potential beyond it, moves by more than the tolerance with any change of the steps.
AMPLIFYING = {"neutron_star": 100}
LONG = ("soliton", "squid_axon", "phone_battery", "gold_foil", "oregonator")


@pytest.mark.parametrize("jit", [False, True])
@pytest.mark.parametrize("name", MODELS)
def test_within_ten_tolerances(name, jit):
    model = MODELS[name]
    if not HAS_KERNEL and name in LONG:
        pytest.skip("takes seconds without the kernel")
    if jit and name == "soliton":
        with pytest.warns(UserWarning, match="called plainly"):
            res = everyday.run(model, jit=True)
    else:
        res = everyday.run(model, jit=jit, dense_output=True)
        assert VTDSolution(res.sol).stats["jit"] == (jit and HAS_KERNEL)
    assert everyday.error(model, res.y) < AMPLIFYING.get(name, 10)


def test_the_edge_of_the_star_is_mostly_placed_well():
    star = MODELS["neutron_star"]
    models = [replace(star, rtol=star.rtol * factor) for factor in np.linspace(0.6, 1.4, 15)]
    assert np.median([everyday.error(each, everyday.run(each).y) for each in models]) < 25
