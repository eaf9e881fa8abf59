"""Doses against the sum of their closed forms."""

import copy
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.integrate import solve_ivp
from scipy.linalg import expm
from support import finish, laplacian, solved, tolerances_off

from vtd_ivp import Dose, Model, Reset, VTDMethod

pytestmark = pytest.mark.usefixtures("all_paths")
TIGHT = {"rtol": 1e-7, "atol": 1e-9}
BODY = np.array([[-2.0, 0.0], [2.0, -0.3]])


def body(t, y):
    return BODY @ y


def superposed(times, doses, matrix=BODY, start=0.0, inverse_mass=None):
    """The state from rest, just before whatever is given at each time."""
    n, rows = len(matrix), []
    for t in times:
        y = np.zeros(n)
        for dose in doses:
            unit = np.eye(n)[dose.into]
            for amount, at, long in np.broadcast(dose.amount, dose.at, dose.duration):
                if long == 0 and start <= at < t:
                    y += amount * expm(matrix * (t - at)) @ unit
                elif (low := max(at, start)) < (high := min(at + long, t)):
                    rate = amount / long * (unit if inverse_mass is None else inverse_mass @ unit)
                    ends = expm(matrix * (t - low)) - expm(matrix * (t - high))
                    y += np.linalg.solve(matrix, ends @ rate)
        rows.append(y)
    return np.transpose(rows)


SCHEDULE = [
    Dose(0, [100, 50, 70], at=[8, 0, 4]),
    Dose(1, 30, at=[-1, 1, 2, 9], duration=[1.5, 3, 2, 5]),
    Dose(-1, 5, at=[4, 10, 12, -3]),
]
TIMES = np.linspace(0, 10, 41)


@pytest.mark.parametrize(
    "options",
    [{}, {"r": 3, "k": 1}, {"r": 4, "k": 2}, {"r": 4, "k": 3}, {"fixed_step": 0.15, "r": 6}],
)
def test_boluses_and_overlapping_infusions(options):
    res = solved(body, (0, 10), [0, 0], t_eval=TIMES, doses=SCHEDULE, **TIGHT, **options)
    exact = superposed(TIMES, SCHEDULE)
    for found in (res.y, res.sol(TIMES), res.vtd(TIMES)):
        assert tolerances_off(found, exact, 1e-7, 1e-7) < 3
    assert_allclose(res.vtd(4.0, side="right") - res.vtd(4.0), [70, 5], atol=1e-5)
    assert_allclose(res.vtd(0.0, side="right"), [50, 0], atol=1e-5)


@pytest.mark.parametrize("jit", [True, False])
def test_a_model_gives_the_same_again_and_again(jit):
    model = Model(body, doses=SCHEDULE, jit=jit, **TIGHT)
    first = model.solve((0, 10), [0, 0], t_eval=TIMES, dense_output=True)
    assert tolerances_off(first.y, superposed(TIMES, SCHEDULE), 1e-7, 1e-7) < 3
    assert_allclose(first.sol(TIMES), first.y, atol=1e-12)
    assert not model.solve((0, 10), [0, 0], doses=[]).y.any()
    model.solve((0, 1.5), [0, 0])  # ends within an infusion
    for other in (model, pickle.loads(pickle.dumps(model))):
        assert_array_equal(other.solve((0, 10), [0, 0], t_eval=TIMES).y, first.y)


def test_solves_that_follow_each_other_give_each_dose_once():
    y = [0, 0]
    for start in range(10):
        y = solved(body, (start, start + 1), y, doses=SCHEDULE, **TIGHT).y[:, -1]
    assert_allclose(y, superposed([10], SCHEDULE)[:, 0], rtol=1e-6)


@pytest.mark.parametrize("form", [np.array, sparse.csr_matrix, lambda m: lambda t, y: m])
def test_a_bolus_goes_to_the_state_and_an_infusion_to_the_equation(form):
    mass = np.array([[2.0, 0.5], [-1.0, 3.0]])
    res = solved(
        lambda t, y: mass @ BODY @ y, (0, 10), [0, 0], t_eval=TIMES, mass=form(mass),
        doses=SCHEDULE, **TIGHT,
    )  # fmt: skip
    exact = superposed(TIMES, SCHEDULE, inverse_mass=np.linalg.inv(mass))
    assert tolerances_off(res.y, exact, 1e-7, 1e-7) < 3


def test_algebraic_components_follow():
    def fun(t, y):
        return [-2 * y[0], 2 * y[0] - 0.3 * y[1], y[2] ** 3 + y[2] - y[1]]

    doses = [*SCHEDULE[:2], Dose(1, 5, at=4)]
    res = solved(fun, (0, 10), [0, 0, 0], mass=[1, 1, 0], doses=doses, **TIGHT)
    assert tolerances_off(res.vtd(TIMES)[:2], superposed(TIMES, doses), 1e-7, 1e-7) < 3
    for side in ("left", "right"):
        _, total, free = res.vtd(TIMES, side=side)
        assert_allclose(free**3 + free, total, rtol=1e-6, atol=1e-7)


def test_a_complex_state():
    res = solved(lambda t, y: 1j * y, (0, 3), [0j], doses=[Dose(0, 1, [1, 2], [0, 1])], **TIGHT)
    assert res.y[0, -1] == pytest.approx(np.exp(2j) + (np.exp(1j) - 1) / 1j)


@pytest.mark.parametrize("options", [{}, {"linear_solver": "krylov"}])
def test_a_large_sparse_system(options):
    matrix, doses = -laplacian(60)[0] / 100, [Dose(30, 1, [0, 0.5]), Dose(3, 2, 0.2, 0.4)]
    res = solved(
        lambda t, y: matrix @ y, (0, 1), np.zeros(60), jac=matrix, doses=doses, **TIGHT, **options
    )
    assert_allclose(res.y[:, -1:], superposed([1], doses, matrix.toarray()), atol=1e-7)


def test_a_withdrawal_stops_at_zero_and_a_dose_lifts_a_hold():
    doses = [Dose(0, [-5, 2], [0.5, 1]), Dose(0, 3, 4, 1)]
    times = [0.5, 0.75, 2, 3.5, 5]
    res = solved(lambda t, y: [-1], (0, 5), [1], t_eval=times, doses=doses, nonnegative=True)
    assert_allclose(res.y[0], [0.5, 0, 1, 0, 2], atol=1e-6)


@pytest.mark.parametrize("start", [0, 1])
def test_events_see_a_jump(start):
    def high(t, y):
        return y[0] - 1

    options = {"doses": [Dose(0, 2, [1, 4])], "events": high, **TIGHT}
    after = 4 + np.log(2 + 2 * np.exp(-3))
    for res in (
        solve_ivp(lambda t, y: -y, (start, 6), [0], VTDMethod, **options),
        Model(lambda t, y: -y).solve((start, 6), [0], **options),
    ):
        assert_allclose(res.t_events[0], [1, 1 + np.log(2), 4, after], rtol=1e-6)


def test_doses_come_first_and_then_the_resets_in_their_order():
    resets = [Reset(lambda t, y: 2 * y, at=1), Reset(lambda t, y: y + 3, at=[1, 2])]
    res = solved(lambda t, y: 0 * y, (0, 2), [1], doses=[Dose(0, 10, 1)], resets=resets)
    assert res.y[0, -1] == 25
    assert [list(times) for times in res.vtd.t_resets] == [[1], [1]]


def test_times_that_differ_by_rounding_all_count():
    doses = [Dose(0, 1, [0.3, 0.1 + 0.2, 1e-300]), Dose(0, 1, 0.1 * np.arange(6), 0.1)]
    doses.append(Dose(0, 1, 0.5, [1e-20, 1e-13]))
    assert solved(lambda t, y: 0 * y, (0, 1), [0], doses=doses).y[0, -1] == pytest.approx(11, 1e-9)


def test_a_bolus_costs_a_few_steps():
    doses = [Dose(0, 100, 12 * np.arange(200))]
    res = Model(body, doses=doses, rtol=1e-4, atol=1e-4).solve((0, 2400), [0, 0], t_eval=[2400])
    assert res.stats["steps"] + res.stats["rejected"] < 12 * 200


def test_other_doses_need_no_new_recording(monkeypatch):
    from vtd_ivp._trace.archive import Archive

    model = Model(lambda t, y, p: -p[0] * y)
    model.solve((0, 2), [0], [1], doses=[Dose(0, 1, 0)])
    monkeypatch.setattr(Archive, "record", None)
    res = model.solve((0, 2), [0], [1], doses=[Dose(0, lambda p: 3 * p[0], [1, 0.5], [0, 0.5])])
    assert res.y[0, -1] == pytest.approx(9 * np.exp(-1) - 6 * np.exp(-1.5), 1e-3)


def test_a_copy_of_a_solver_goes_on_with_the_doses_that_are_left():
    solver = VTDMethod(body, 0, np.zeros(2), 10, doses=SCHEDULE, **TIGHT)
    while solver.t < 4:
        solver.step()
    for each in (copy.deepcopy(solver), solver):
        assert_allclose(finish(each).y, superposed([10], SCHEDULE)[:, 0], rtol=1e-6)


@pytest.mark.parametrize(
    ("arguments", "named"),
    [
        ((0.5, 1, 0), "`into`"),
        ((0, [1, 2], [0, 1, 2]), "do not broadcast"),
        ((0, np.nan, 0), "`amount`"),
        ((0, 1j, 0), "`amount`"),
        ((0, "1", 0), "`amount`"),
        ((0, 1, [[0]]), "`at`"),
        ((0, 1, np.inf), "`at`"),
        ((0, 1, 0, -1), "`duration`"),
    ],
)
def test_a_bad_dose_is_refused(arguments, named):
    with pytest.raises(ValueError, match=named):
        Dose(*arguments)


@pytest.mark.parametrize(
    ("options", "named"),
    [
        ({"doses": [Dose(2, 1, 0)]}, "`into`"),
        ({"doses": [(0, 1, 0)]}, "`doses` must be"),
        ({"doses": [Dose(0, lambda p: 1, 0)]}, "needs `Model` and `p`"),
        ({"mass": [0, 1]}, "algebraic"),
        ({"mass": [1, 0], "var_index": [1, 2]}, "var_index"),
        ({"t_span": (1, 0)}, "backward"),
    ],
)
def test_doses_that_cannot_act_are_refused(options, named):
    options = {"t_span": (0, 1), "y0": [0, 0], "doses": [Dose(0, 1, 0.5)], **options}
    with pytest.raises(ValueError, match=named):
        solve_ivp(body, method=VTDMethod, **options)
    with pytest.raises(ValueError, match=named):
        Model(body).solve(**options)


def test_spans_of_time_are_no_numbers():
    with pytest.raises(ValueError, match="`at`"):
        Dose(0, 1, at=np.array([0, 12], "timedelta64[h]"))
