"""Resets against closed forms: each crossing fires once, and none is lost."""

import re

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import solve, solved

from vtd_ivp import Dose, Model, Reset

pytestmark = pytest.mark.usefixtures("all_paths")
TIGHT = {"rtol": 1e-8, "atol": 1e-10}


def fall(t, y):
    return [y[1], -10]


def height(t, y):
    return y[0]


def bounces(count, share=0.8):
    """From a height of 5."""
    return np.cumsum([1, *(2 * share ** np.arange(1, count))])


def both(fun, span, y0, **options):
    """Yield the state at the end and the times of the resets, from `solve_ivp` and a model."""
    res = solved(fun, span, y0, **options)
    yield res.y[:, -1], res.vtd.t_resets
    res = Model(fun, **options).solve(span, y0)
    assert res.success, res.message
    yield res.y[:, -1], res.t_resets


@pytest.mark.parametrize("direction", [-1, 0])
@pytest.mark.parametrize("keeps", [0, 1])
@pytest.mark.parametrize("options", [{}, TIGHT, {"r": 3, "k": 2}, {"fixed_step": 0.7, "r": 3}])
@pytest.mark.long
def test_a_ball(direction, keeps, options):
    bounce = Reset(lambda t, y: [keeps * y[0], -0.8 * y[1]], when=height, direction=direction)
    for _, [times] in both(fall, (0, bounces(31)[-1] - 1e-4), [5, 0], resets=[bounce], **options):
        assert_allclose(times, bounces(30), rtol=1e-9)


@pytest.mark.parametrize("direction", [-1, 0])
@pytest.mark.parametrize("floor", [0, 1000])
@pytest.mark.parametrize("share", [0.05, 0.8])
@pytest.mark.long
def test_a_ball_that_comes_to_rest_ends_the_run_and_names_the_time(share, floor, direction):
    bounce = Reset(
        lambda t, y: [floor, -share * y[1]], when=lambda t, y: y[0] - floor, direction=direction
    )
    rest = 1 + 2 * share / (1 - share)
    for res in (
        solve(fall, (0, 100), [floor + 5, 0], resets=[bounce]),
        Model(fall, resets=[bounce]).solve((0, 100), [floor + 5, 0]),
    ):
        assert res.status == -1 and res.y[0].min() > floor - 1e-6
        assert float(re.search(r"pile up at t = ([\d.]+)", res.message)[1]) == pytest.approx(
            rest, 1e-3
        )


def test_a_zero_at_the_start_does_not_fire():
    bounce = Reset(lambda t, y: [0, -y[1]], when=height)
    for _, [times] in both(fall, (0, 5), [0, 10], resets=[bounce]):
        assert_allclose(times, [2, 4])


@pytest.mark.parametrize("end", [20, -20])
def test_a_reset_that_changes_nothing_on_the_surface_fires_at_each_crossing(end):
    count = Reset(lambda t, y: [y[0], y[1], y[2] + 1], when=height)
    spring = lambda t, y: [y[1], -y[0], 0]  # noqa: E731
    for y, [times] in both(spring, (0, end), [1, 0, 0], resets=[count], **TIGHT):
        assert_allclose(times, np.sign(end) * np.pi * (np.arange(6) + 0.5), rtol=1e-7)
        assert y[2] == 6


@pytest.mark.parametrize("direction", [0, 1])
def test_a_neuron_that_integrates_and_fires(direction):
    fire = Reset(lambda t, y: [0], when=lambda t, y: y[0] - 1, direction=direction)
    for _, [times] in both(lambda t, y: 2 - y, (0, 70), [0], resets=[fire], **TIGHT):
        assert_allclose(times, np.log(2) * np.arange(1, 101), rtol=1e-7)


def test_a_thermostat():
    resets = [
        Reset(lambda t, y: [y[0], 0], when=lambda t, y: y[0] - 2, direction=1),
        Reset(lambda t, y: [y[0], 3], when=lambda t, y: y[0] - 1, direction=-1),
    ]
    room = lambda t, y: [y[1] - y[0], 0]  # noqa: E731
    for _, (off, on) in both(room, (0, 7), [1, 3], resets=resets, **TIGHT):
        assert_allclose(off, np.log(2) * np.arange(1, 11, 2), rtol=1e-7)
        assert_allclose(on, np.log(2) * np.arange(2, 11, 2), rtol=1e-7)


@pytest.mark.parametrize("at", [0, 1])
def test_a_dose_or_a_reset_that_carries_a_function_across_zero_fires_it(at):
    resets = [
        Reset(lambda t, y: [y[0], y[1], y[2] + 1], when=lambda t, y: y[1] - 1),
        Reset(lambda t, y: [0, y[0], y[2]], when=lambda t, y: y[0] - 1, direction=1),
        Reset(lambda t, y: 0 * y, when=lambda t, y: y[0] - 2, direction=-1),
    ]
    options = {"doses": [Dose(0, 1.5, at)], "resets": resets}
    for y, times in both(lambda t, y: 0 * y, (0, 2), [0, 0, 0], **options):
        assert list(y) == [0, 1.5, 1]
        assert [list(each) for each in times] == [[at], [at], []]


def test_crossings_that_coincide_act_in_the_order_of_the_list():
    resets = [
        Reset(lambda t, y: [y[0], 2 * y[1]], when=lambda t, y: 3 * y[0] - 1),
        Reset(lambda t, y: [y[0], y[1] + 1], when=lambda t, y: y[0] - 1 / 3),
    ]
    for y, _ in both(lambda t, y: [1, 0], (0, 1), [0, 1], resets=resets):
        assert y[1] == 3


def test_a_function_of_time_alone_and_the_half_open_span():
    tick = Reset(lambda t, y: y + 1, when=lambda t, y: t - 1)
    for end, count in ((1, 0), (2, 1)):
        for y, [times] in both(lambda t, y: 0 * y, (0, end), [0], resets=[tick]):
            assert y[0] == count and list(times) == [1] * count


def test_resets_that_undo_each_other_pile_up():
    resets = [
        Reset(lambda t, y: [-1], when=height, direction=1),
        Reset(lambda t, y: [1], when=height),
    ]
    res = solve(lambda t, y: [-1], (0, 2), [1], resets=resets)
    assert res.status == -1 and "pile up at t = 1" in res.message


def test_an_event_on_the_surface_is_reported_once_and_may_end_the_run():
    def lands(t, y):
        return y[0]

    lands.direction = -1
    options = {"resets": [Reset(lambda t, y: [0, -0.8 * y[1]], when=height)], "events": lands}
    for res in (
        solved(fall, (0, 5), [5, 0], **options),
        Model(fall).solve((0, 5), [5, 0], **options),
    ):
        assert_allclose(res.t_events[0], bounces(4))
    lands.terminal = True
    res = Model(fall).solve((0, 5), [5, 0], **options)
    assert res.status == 1 and res.t[-1] == pytest.approx(1) and not len(res.t_resets[0])


def test_a_trigger_on_an_algebraic_component():
    fire = Reset(lambda t, y: [0, y[1]], when=lambda t, y: y[1] - 1, direction=1)
    fun = lambda t, y: [2 - y[0], y[1] + y[1] ** 3 - 2 * y[0]]  # noqa: E731
    for _, [times] in both(fun, (0, 3), [0, 0], mass=[1, 0], resets=[fire], **TIGHT):
        assert_allclose(times, np.log(2) * np.arange(1, 5), rtol=1e-6)


@pytest.mark.parametrize(
    ("arguments", "named"),
    [
        ({"then": 1, "at": 0}, "`then`"),
        ({}, "either"),
        ({"at": 0, "when": height}, "either"),
        ({"when": 1}, "`when`"),
        ({"at": np.nan}, "`at`"),
        ({"at": 1, "direction": 1}, "`direction`"),
        ({"when": height, "direction": "up"}, "`direction`"),
    ],
)
def test_a_bad_reset_is_refused(arguments, named):
    with pytest.raises(ValueError, match=named):
        Reset(**{"then": fall, **arguments})


@pytest.mark.parametrize(
    ("reset", "named"),
    [
        (Reset(lambda t, y: [0], at=1), r"`then` of `resets\[0\]`"),
        (Reset(lambda t, y: None, at=1), r"`then` of `resets\[0\]`"),
        (Reset(fall, when=lambda t, y: y), r"`when` of `resets\[0\]`"),
    ],
)
def test_results_of_the_wrong_shape_are_named(reset, named):
    with pytest.raises(ValueError, match=named):
        solve(fall, (0, 2), [5, 0], resets=[reset])
    with pytest.raises(ValueError, match=named):
        Model(fall, resets=[reset]).solve((0, 2), [5, 0])


def test_a_state_that_is_not_finite_ends_the_run_with_its_steps():
    res = solve(fall, (0, 2), [5, 0], resets=[Reset(lambda t, y: [np.nan, 0], at=1)])
    assert res.status == -1 and "not finite" in res.message and res.t[-1] == 1


@pytest.mark.filterwarnings("ignore:`fun` is called plainly")
@pytest.mark.parametrize("timed", [False, True])
def test_a_reset_may_change_what_a_recorded_function_reads(timed):
    valve = {"rate": 1.0}

    def turn(t, y):
        valve["rate"] *= -1
        return y

    when = {"at": [1, 2, 3, 4]} if timed else {"when": lambda t, y: np.cos(np.pi * (t + 0.5))}
    model = Model(lambda t, y: [valve["rate"]], resets=[Reset(turn, **when)])
    for _ in range(3):  # each solve leaves the valve as it has found it
        res = model.solve((0.5, 4.5), [0.5], t_eval=[1, 2, 3, 4, 4.5])
        assert_allclose(res.y[0], [1, 0, 1, 0, 0.5], atol=1e-9)


@pytest.mark.parametrize(("floor", "share"), [(1, 0.3), (0, 0.05)])
def test_a_ball_with_drag_does_not_fall_through_the_floor(floor, share):
    bounce = Reset(lambda t, y: y * [1, -share], when=lambda t, y: y[0] - floor, direction=-1)
    res = solve(
        lambda t, y: [y[1], -10 - 0.3 * y[1] * abs(y[1])], (0, 20), [floor + 5, 0], resets=[bounce]
    )
    assert "pile up" in res.message and res.y[0, -1] == pytest.approx(floor, abs=1e-6)


@pytest.mark.parametrize(("rtol", "level"), [(1e-3, -0.3), (1e-6, 0.5)])
def test_a_crossing_of_an_algebraic_component_counts_once(rtol, level, all_paths):
    count = Reset(lambda t, y: [y[0], y[1] + 1, y[2]], when=lambda t, y: y[2] - level)
    turns = 5 if all_paths == "numpy" else 50
    res = solved(
        lambda t, y: [np.cos(t), 0, y[2] ** 3 + y[2] - y[0]], (0, 2 * np.pi * turns), [0, 0, 0],
        mass=[1, 1, 0], rtol=rtol, atol=rtol / 1000, resets=[count],
    )  # fmt: skip
    assert res.y[1, -1] == pytest.approx(2 * turns)


@pytest.mark.parametrize("when", [lambda t, y: 1 if y[0] > 1 else -1, lambda t, y: np.sign(y - 1)])
def test_a_function_that_jumps_across_zero(when):
    resets = [Reset(lambda t, y: [0], when=when, direction=1)]
    for _, times in both(lambda t, y: [1.0], (0, 3.5), [0], resets=resets):
        assert_allclose(times[0], [1, 2, 3])


def test_a_truth_value_is_no_function_with_a_sign():
    with pytest.raises(ValueError, match="changes its sign"):
        solve(fall, (0, 1), [1, 0], resets=[Reset(lambda t, y: y, when=lambda t, y: y[0] < 0)])


@pytest.mark.parametrize("rtol", [1e-3, 1e-6, 1e-9])
def test_a_nonnegative_component_that_is_refilled(rtol):
    options = {"resets": [Reset(lambda t, y: [1], when=height, direction=-1)], "rtol": rtol}
    for y, times in both(lambda t, y: [-1.0], (0, 1.5), [1], nonnegative=True, **options):
        assert_allclose([*y, *times[0]], [0.5, 1])
