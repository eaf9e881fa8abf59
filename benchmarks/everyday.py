"""Everyday models at their users' own tolerances."""

from __future__ import annotations

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from everyday_models import Model
from scipy.integrate import odeint, solve_ivp

from vtd_ivp import VTDMethod

REFERENCES = Path(__file__).with_name("everyday.npz")


def _times(model: Model) -> np.ndarray:
    return np.linspace(*model.t_span, 42)


def run(model: Model, method: Any = VTDMethod, **options: Any) -> Any:
    """Return the result of `solve_ivp`."""
    return solve_ivp(
        model.fun, model.t_span, model.y0, method, _times(model)[1:], args=model.args,
        rtol=model.rtol, atol=model.atol, max_step=model.max_step, **options,
    )  # fmt: skip


def _odeint(model: Model) -> None:
    odeint(
        model.fun, model.y0, _times(model), model.args or (), rtol=model.rtol, atol=model.atol,
        hmax=model.max_step if model.max_step < np.inf else 0, mxstep=10**6, tfirst=True,
    )  # fmt: skip


def peers(model: Model) -> dict[str, Any]:
    """Return a call for each peer that takes the model."""
    calls = {"BDF": partial(run, model, "BDF")}
    if not np.iscomplexobj(model.y0):
        calls.update(LSODA=partial(run, model, "LSODA"), odeint=partial(_odeint, model))
    return calls


def error(model: Model, y: np.ndarray) -> float:
    """Return the largest error over `rtol`."""
    with np.load(REFERENCES) as references:
        reference = references[model.name]
    return (abs(y - reference) / (abs(reference) + model.scale[:, None])).max() / model.rtol
