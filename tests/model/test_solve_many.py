"""`Model.solve_many`."""

import multiprocessing
import tracemalloc
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
from ensembles import decay, fragile, switching, unrecordable
from numpy.testing import assert_allclose, assert_array_equal

from vtd_ivp import HAS_KERNEL, Model

TIMES = np.array([0.0, 0.5, 2.0])
RATES = np.linspace(0.1, 3, 7)[:, None]


@pytest.fixture(scope="module")
def processes():
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        yield pool


@pytest.mark.usefixtures("both_paths")
@pytest.mark.parametrize(("y0", "p"), [([2.0], RATES), (RATES, [2.0]), (RATES[::-1], RATES)])
def test_shapes_and_values(y0, p):
    model = Model(decay, rtol=1e-8, atol=1e-10)
    many = model.solve_many((0, 2), y0, p, t_eval=TIMES, sensitivities=("p", "y0"))
    unit = np.broadcast_to(np.exp(-np.asarray(p)[..., None] * TIMES), (7, 1, 3))
    assert_array_equal(many.t, TIMES)
    assert_allclose(many.y, unit * np.asarray(y0)[..., None], rtol=1e-7)
    assert_allclose(many.dy_dy0, unit[:, None], rtol=1e-7)
    assert_allclose(many.dy_dp, -TIMES * many.y[:, None], rtol=1e-7, atol=1e-10)
    assert many.success.tolist() == [True] * 7
    assert all("successfully" in message for message in many.message)


def test_results_depend_on_no_executor_and_no_order(processes):
    rng = np.random.default_rng(0)
    members = 150 if HAS_KERNEL else 12
    p, order = rng.uniform([-2, 1], [2, 9], (members, 2)), rng.permutation(members)
    model, options = Model(switching, rtol=1e-5), {"t_eval": [3.0, 6.0], "sensitivities": "p"}
    serial = model.solve_many((0, 6), [1.0, 0.0], p, **options)
    assert serial.success.all()
    assert_array_equal(
        serial.y[7], Model(switching, rtol=1e-5).solve((0, 6), [1, 0], p[7], **options).y
    )
    with ThreadPoolExecutor(3) as threads:
        for executor in (None, threads, processes):
            many = model.solve_many((0, 6), [1.0, 0.0], p[order], executor=executor, **options)
            assert_array_equal(many.y, serial.y[order])
            assert_array_equal(many.dy_dp, serial.dy_dp[order])


@pytest.mark.parametrize("remote", [False, True])
def test_a_member_that_fails_or_raises_loses_no_other(remote, processes):
    p = np.array([[0.0], [1.0], [2.0], [3.0], [0.0]])
    many = Model(fragile, rtol=1e-6).solve_many(
        (0, 2), [1.0], p, t_eval=TIMES, executor=processes if remote else None
    )
    assert many.success.tolist() == [True, False, False, False, True]
    assert_allclose(many.y[[0, 4], 0], [np.exp(-TIMES)] * 2, rtol=1e-5)
    assert_allclose(
        many.y[1:4, 0], [[1, 2, np.nan], [1, np.exp(-0.5), np.nan], [np.nan] * 3], rtol=1e-5
    )
    for message, words in zip(
        many.message[1:4], ["blows up", "KeyError: 'late'", "must be finite"], strict=True
    ):
        assert words in message


@pytest.mark.parametrize("remote", [False, True])
def test_one_warning_for_all_members(remote, processes):
    with pytest.warns(UserWarning, match="ensembles.py.*rfft") as caught:
        many = Model(unrecordable).solve_many(
            (0, 2), [1.0, 1.0], RATES, t_eval=[2], executor=processes if remote else None
        )
    assert len(caught) == 1
    assert_allclose(many.y[:, 0], np.exp(-2 * RATES), rtol=1e-2)


@pytest.mark.skipif(not HAS_KERNEL, reason="takes a minute without the kernel")
def test_memory_is_that_of_the_result():
    model, p = Model(decay), np.linspace(0.1, 1, 3000)[:, None]
    model.solve((0, 2), [1.0], [1.0])
    tracemalloc.start()
    try:
        many = model.solve_many((0, 2), [1.0], p, t_eval=np.linspace(0, 2, 20))
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 2 * many.y.nbytes


def test_no_members_and_a_progress_bar(capsys):
    assert Model(decay).solve_many((0, 1), [1.0], np.zeros((0, 1)), t_eval=[1]).y.shape == (0, 1, 1)
    Model(decay).solve_many((0, 1), [1.0], RATES, t_eval=[1], progress=True)
    assert "7/7" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"p": [1.0]}, "leading axis"),
        ({"y0": np.ones((3, 1))}, "leading axis"),
        ({"p": np.ones((2, 1, 1))}, "1-D or 2-D"),
        ({"p": [[1.0], [np.inf]]}, "finite"),
        ({"t_eval": None}, "needs `t_eval`"),
        ({"events": 1}, "`events` must be"),
        ({"executor": 2}, "`executor`"),
        ({"atol": [1, 2]}, "`atol`"),
        ({"mass": np.eye(2)}, "`mass`"),
        ({"first_step": 5.0}, "`first_step`"),
    ],
)
def test_bad_arguments_are_refused_before_any_work(arguments, words):
    given = {"t_span": (0, 1), "y0": [1.0], "p": RATES, "t_eval": [1], **arguments}
    with pytest.raises(ValueError, match=words):
        Model(decay).solve_many(**given)
