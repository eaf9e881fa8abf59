"""Use a model within `jax.grad`: its pullback is just what `jax.custom_vjp` asks for."""

from __future__ import annotations

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from vtd_ivp import Model

jax.config.update("jax_enable_x64", True)
TIMES = np.linspace(1, 10, 10)
MODEL = Model(
    lambda t, y, p: [y[0] * (p[0] - p[1] * y[1]), y[1] * (p[2] * y[0] - p[3])],
    rtol=1e-9,
    atol=1e-12,
)


def run(y0: Any, p: Any, **options: Any) -> Any:
    return MODEL.solve((0, TIMES[-1]), np.asarray(y0), np.asarray(p), t_eval=TIMES, **options)


@jax.custom_vjp
def solve(y0: jax.Array, p: jax.Array) -> jax.Array:
    shape = jax.ShapeDtypeStruct((len(y0), len(TIMES)), y0.dtype)
    return jax.pure_callback(lambda y0, p: run(y0, p).y, shape, y0, p)


def backward(inputs: tuple[jax.Array, jax.Array], w: jax.Array) -> Any:
    # Only arrays can pass from the forward rule to this one under `jax.jit`, so it solves again.
    def gradients(y0: Any, p: Any, w: Any) -> Any:
        return run(y0, p, adjoint=True).pullback(np.asarray(w))[::-1]

    shapes = tuple(jax.ShapeDtypeStruct(each.shape, each.dtype) for each in inputs)
    return jax.pure_callback(gradients, shapes, *inputs, w)


solve.defvjp(lambda y0, p: (solve(y0, p), (y0, p)), backward)


def loss(logs: jax.Array) -> jax.Array:
    return jnp.sum(jnp.log(solve(jnp.exp(logs[:2]), jnp.exp(logs[2:]))) ** 2)


def main() -> tuple[np.ndarray, np.ndarray]:
    logs = jnp.log(jnp.array([2.0, 1.0, 1.1, 0.4, 0.3, 0.9]))
    gradient = np.asarray(jax.jit(jax.grad(loss))(logs))
    differences = np.array([(loss(logs + h) - loss(logs - h)) / 2e-4 for h in 1e-4 * np.eye(6)])
    print("jax.grad   ", gradient.round(5), "\ndifferences", differences.round(5))
    return gradient, differences


if __name__ == "__main__":
    main()
