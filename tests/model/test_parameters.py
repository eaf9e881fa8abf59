"""Parameters by name, the choice of columns, and starts that depend on the parameters."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from vtd_ivp import Dose, Model, Reset

pytestmark = pytest.mark.usefixtures("both_paths")
either = pytest.mark.parametrize("jit", [True, False])
P = {"level": 3.0, "unused": 0, "rate": 0.5}
AT_TWO = {"t_eval": [2], "rtol": 1e-8, "atol": 1e-10}
DECAY = np.exp(-1)


def relax(t, y, p):
    return p["rate"] * (p["level"] - y)


@either
def test_columns_follow_the_order_of_the_names_or_of_wrt(jit):
    model, by = Model(relax, jit=jit), {"level": 1 - DECAY, "unused": 0, "rate": 4 * DECAY}
    for p, wrt, names in [
        (P, None, P),
        (dict(reversed(P.items())), None, reversed(P)),
        (P, ["rate", "level"], ["rate", "level"]),
        (P, [0, -1], ["level", "rate"]),
        (P, "rate", ["rate"]),
        (P, [], []),
    ]:
        res = model.solve((0, 2), [1], p, sensitivities="p", wrt=wrt, **AT_TWO)
        assert_allclose(res.dy_dp[0, :, 0], [by[name] for name in names], atol=1e-7)


def test_only_the_chosen_columns_are_paid_for():
    model = Model(lambda t, y, p: -p.sum() * y, jit=False)
    one, all_ = (
        model.solve((0, 1), [1], np.full(30, 0.1), sensitivities="p", wrt=wrt).nfev
        for wrt in ([3], None)
    )
    assert one < all_ / 8


@either
def test_a_start_that_is_a_function(jit):
    res = Model(relax, jit=jit).solve(
        (0, 2), lambda p: [p["level"] ** 2], P, sensitivities=("p", "y0"), **AT_TWO
    )
    assert_allclose(res.dy_dp[0, :, 0], [1 + 5 * DECAY, 0, -12 * DECAY], atol=1e-6)
    assert_allclose(res.dy_dy0, DECAY)


def test_the_jacobian_and_the_events_get_the_names_too():
    res = Model(relax, jac=lambda t, y, p: [[-p["rate"]]], rtol=1e-8).solve(
        (0, 2), [0], P, events=lambda t, y, p: y[0] - p["level"] / 2
    )
    assert_allclose(res.t_events, 2 * np.log(2), rtol=1e-6)


@pytest.mark.parametrize("kind", ["mapping", "frame"])
@pytest.mark.parametrize("threads", [False, True])
def test_an_ensemble_from_a_table_with_events_and_resets(kind, threads):
    p = {"level": [4, 1.5, 8], "rate": 0.5}
    if kind == "frame":
        p = pytest.importorskip("pandas").DataFrame(p, index=[7, 3, 5])

    def full(t, y, p):
        return y[0] - 2

    full.terminal = True
    model = Model(relax, resets=[Reset(lambda t, y, p: 0 * y, at=1)], rtol=1e-8, atol=1e-10)
    with ThreadPoolExecutor(2) as pool:
        res = model.solve_many(
            (0, 3), lambda p: [0 * p["level"]], p, t_eval=[0.5, 3], events=[full],
            sensitivities="p", wrt=["rate"], executor=pool if threads else None,
        )  # fmt: skip
    assert res.success.all() and "termination" in res.message[0] and "end of" in res.message[1]
    assert_allclose(res.y[:, 0, 0], np.array([4, 1.5, 8]) * (1 - np.exp(-0.25)))
    assert_allclose(res.y[:, 0, 1], [np.nan, 1.5 * (1 - DECAY), np.nan])
    assert_allclose(res.t_events[0], [[1 + 2 * np.log(2)]])
    assert_allclose(res.dt_events_dp[2], [[[-4 * np.log(4 / 3)]]], rtol=1e-6)
    assert len(res.t_events[1][0]) == 0 and res.dy_dp.shape == (3, 1, 1, 2)
    assert [list(each[0]) for each in res.t_resets] == [[1], [1], []]


def test_a_member_with_an_impossible_dose_fails_alone():
    model = Model(lambda t, y, p: 0 * y, doses=[Dose(0, 1, 0, lambda p: p[0])])
    res = model.solve_many((0, 2), [0], [[-1], [1]], t_eval=[2])
    assert list(res.success) == [False, True] and "`duration`" in res.message[0]
    assert_allclose(res.y.ravel(), [np.nan, 1])
    with pytest.raises(ValueError, match="`into`"):
        model.solve_many((0, 2), [0], [[1]], t_eval=[2], doses=[Dose(1, 1, 0)])


@either
def test_a_row_from_pandas_is_read_by_name_or_as_an_array(jit):
    row = pytest.importorskip("pandas").Series(P)

    def by_place(t, y, p):
        level, _, rate = p
        return rate * (level - y) + 0 * p[0] + 0 * p[1:].sum()

    first, second = (
        Model(f, jit=jit).solve((0, 2), [1], row, **AT_TWO).y for f in (relax, by_place)
    )
    assert_allclose(first, 3 - 2 * DECAY)
    assert_array_equal(first, second)


@pytest.mark.parametrize(
    ("arguments", "named"),
    [
        ({"wrt": ["speed"]}, "'speed'.*'level'"),
        ({"wrt": [3]}, "asks for 3"),
        ({"wrt": [0.5]}, "asks for 0.5"),
        ({"wrt": ["rate", 2]}, "twice"),
        ({"wrt": [0], "sensitivities": None}, "needs `sensitivities"),
        ({"p": P | {"rate": np.nan}}, "'rate'"),
        ({"p": P | {"rate": "fast"}}, "'rate'"),
        ({"p": P | {"rate": [1, 2]}}, "solve_many"),
        ({"y0": lambda p: 1.0}, "result of `y0`"),
        ({"y0": lambda p: [1.0], "p": None, "sensitivities": None}, "needs `p`"),
        ({"doses": [Dose(0, lambda p: [1, 2], [0, 1, 2])]}, "broadcast"),
        ({"doses": [Dose(0, lambda p: np.nan, 0)]}, "`amount`"),
    ],
)
def test_bad_input_is_named(arguments, named):
    with pytest.raises(ValueError, match=named):
        Model(relax).solve((0, 1), **{"y0": [1], "p": P, "sensitivities": "p", **arguments})


def test_columns_of_different_lengths_are_refused():
    with pytest.raises(ValueError, match="one length"):
        Model(relax).solve_many((0, 1), [1], {"level": [1, 2], "rate": [1]}, t_eval=[1])
