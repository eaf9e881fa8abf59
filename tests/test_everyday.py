"""Models in the styles of public programs, against references from SciPy's methods."""

import everyday
import pytest
from everyday_models import MODELS

from vtd_ivp import HAS_KERNEL, VTDSolution

# These magnify the errors of the steps by so much, with any solver.
AMPLIFYING = {}


@pytest.mark.parametrize("jit", [False, True])
@pytest.mark.parametrize("name", MODELS)
def test_within_ten_tolerances(name, jit):
    model = MODELS[name]
    if jit and name == "soliton":
        with pytest.warns(UserWarning, match="called plainly"):
            res = everyday.run(model, jit=True)
    else:
        res = everyday.run(model, jit=jit, dense_output=True)
        assert VTDSolution(res.sol).stats["jit"] == (jit and HAS_KERNEL)
    assert everyday.error(model, res.y) < AMPLIFYING.get(name, 10)
