"""Models in the styles of public programs, against references from SciPy's methods."""

from dataclasses import replace

import everyday
import pytest
from everyday_models import MODELS

from vtd_ivp import HAS_KERNEL, VTDSolution

LONG = ("soliton", "squid_axon", "phone_battery", "gold_foil", "oregonator")


@pytest.mark.parametrize("jit", [False, True])
@pytest.mark.parametrize("name", MODELS)
def test_within_ten_tolerances(name, jit):
    model = MODELS[name]
    if name == "neutron_star":  # it ends where its pressure does, which its own `atol` hides
        model = replace(model, atol=1e-4 * model.rtol * model.scale)
    if not HAS_KERNEL and name in LONG:
        pytest.skip("takes seconds without the kernel")
    if jit and name == "soliton":
        with pytest.warns(UserWarning, match="called plainly"):
            res = everyday.run(model, jit=True)
    else:
        res = everyday.run(model, jit=jit, dense_output=True)
        assert VTDSolution(res.sol).stats["jit"] == (jit and HAS_KERNEL)
    assert everyday.error(model, res.y) < 10
