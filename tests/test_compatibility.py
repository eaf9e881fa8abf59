"""What the releases up to commit 0150d93 have made public, of which nothing may be lost."""

import inspect
from operator import attrgetter

import pytest
from scipy.integrate import OdeSolution
from support import solved

import vtd_ivp
import vtd_ivp.precise

NAMES = "CGP DG HAS_KERNEL AffineRHS Model Scheme VTDMethod VTDSolution vtd_method"
SIGNATURES = {
    "VTDMethod": (
        "fun, t0, y0, t_bound, *, r=None, k=None, mass=None, rtol=None, atol=None, jac=None, "
        "jac_sparsity=None, lband=None, uband=None, vectorized=False, first_step=None, "
        "max_step=inf, min_step=0.0, fixed_step=None, mesh=None, tstops=None, max_steps=None, "
        "callback=None, progress=False, var_index=None, linear_solver=None, workers=None, "
        "fun_taylor=None, quadrature=None, postprocess=1, correction='residuals', "
        "cascade=False, nonnegative=None, jit=False, preconditioner=None, comm=None, **extraneous"
    ),
    "Model": "fun, *, jit=True, **options",
    "Model.solve": (
        "self, t_span, y0, p=None, *, t_eval=None, dense_output=False, events=None, "
        "sensitivities=None, **options"
    ),
    "Model.solve_many": (
        "self, t_span, y0, p=None, *, t_eval, sensitivities=None, executor=None, progress=False, "
        "**options"
    ),
    "vtd_method": "r=None, k=0, **defaults",
    "AffineRHS": "A, f=None",
    "AffineRHS.__call__": "self, t, y, *args",
    "Scheme": "r, k=0",
    "Scheme.stability_function": "self, z",
    "VTDSolution": "sol",
    "VTDSolution.__call__": "self, t, nu=0, side='left'",
    "VTDSolution.raw": "self, t, nu=0, side='left'",
    "VTDSolution.to_ppoly": "self",
    "precise.solve": (
        "fun, mesh, y0, *, r, k=0, precision, mass=None, postprocess=1, "
        "correction='residuals', cascade=False, quadrature=None, fun_taylor=None "
    ),
}
SIGNATURES["DG"] = SIGNATURES["CGP"] = SIGNATURES["VTDMethod"]
ATTRIBUTES = {
    "solver": (
        "TOO_SMALL_STEP dense_output direction fun fun_single fun_vectorized k max_step n "
        "nfev njev nlu r status step step_size t t_bound t_old vectorized y "
    ),
    "solution": (
        "ascending error_estimates interpolants jumps n_segments raw stats t_max t_min "
        "to_ppoly ts ts_sorted "
    ),
    "record": "error h iterations r steps t t_old y",
    "scheme": (
        "dense_order interior_weights k left_weights nodes order r right_weights smoothness "
        "stability_function "
    ),
    "affine": "A f",
    "result": (
        "dy_dp dy_dy0 message nfev njev nlu sol stats status success t t_events y y_events "
    ),
    "ensemble": "dy_dp dy_dy0 message success t y",
    "precise": (
        "ascending error_estimates interpolants jumps n_segments precision raw stats "
        "t_max t_min to_ppoly ts ts_sorted "
    ),
}
STATS = (
    "nfev njev nlu steps rejected newton_failures newton_iterations derivative_source "
    "linear_algebra kernel jit linear_iterations "
)


def test_names():
    assert set(NAMES.split()) <= set(vtd_ivp.__all__) <= set(dir(vtd_ivp))
    assert isinstance(vtd_ivp.__version__, str) and isinstance(vtd_ivp.HAS_KERNEL, bool)


@pytest.mark.parametrize("name", SIGNATURES)
def test_arguments(name):
    released = inspect.signature(eval(f"lambda {SIGNATURES[name]}: 0", {"inf": float("inf")}))
    now = dict(inspect.signature(attrgetter(name)(vtd_ivp)).parameters)
    for place, old in enumerate(released.parameters.values()):
        new = now[old.name]
        assert (new.kind, new.default) == (old.kind, old.default)
        assert old.kind >= old.KEYWORD_ONLY or list(now).index(old.name) == place
    added = [each for key, each in now.items() if key not in released.parameters]
    assert all(each.default is not each.empty for each in added)


def test_attributes_callback_fields_and_stats():
    def decay(t, y):
        return -y

    records = []
    solution = solved(decay, (0, 1), [1.0], callback=records.append).vtd
    model, both = vtd_ivp.Model(lambda t, y, p: -p * y), {"sensitivities": ("p", "y0")}
    things = {
        "result": model.solve((0, 1), [1.0], [1.0], **both),
        "ensemble": model.solve_many((0, 1), [1.0], [[1.0]], t_eval=[1], **both),
        "solver": vtd_ivp.VTDMethod(decay, 0, [1.0], 1),
        "solution": solution,
        "record": records[0],
        "scheme": vtd_ivp.Scheme(3, 1),
        "affine": vtd_ivp.AffineRHS([[1]]),
        "precise": vtd_ivp.precise.solve(decay, [0, 1], [1], r=2, precision=80),
    }
    for kind, thing in things.items():
        assert not [name for name in ATTRIBUTES[kind].split() if not hasattr(thing, name)]
    assert set(STATS.split()) <= set(solution.stats)
    inherited = vars(OdeSolution(solution.ts, solution.interpolants))  # varies with SciPy's version
    assert set(inherited) <= set(dir(solution))
