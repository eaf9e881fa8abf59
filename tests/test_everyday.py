"""Models in the styles of public programs, against references from SciPy's methods."""

from dataclasses import replace

import everyday
import pytest
from everyday_models import MODELS

from vtd_ivp import HAS_KERNEL, VTDSolution

LONG = ("soliton", "squid_axon", "phone_battery", "gold_foil", "oregonator")


@pytest.mark.skipif(not HAS_KERNEL, reason="takes seconds without the kernel")
def test_a_faint_knot_of_a_table_is_no_invitation_to_a_long_step():
    model = MODELS["gold_foil"]
    runs = (everyday.run(replace(model, rtol=(1 + i / 1000) * model.rtol)) for i in range(22, 30))
    assert sum(everyday.error(model, res.y) for res in runs) / 8 < 6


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
