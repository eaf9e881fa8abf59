# compiled
"""What policy may ask of an engine. NumPy and the compiled kernel each implement all of it.

An engine holds arrays and no policy. It acts when told to, and answers in floats, as a rule with
maximum norms in units of the tolerance. Its three parts share the step that is being tried.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .._common import Array
    from .equations import Equations


class Polynomial:
    """The state, the polynomial of the step being tried, and that of the last accepted one.

    Attributes
    ----------
    h : float
        The size of the step, with its sign.
    terms : int
        Set by `estimate`: the number of Chebyshev coefficients after the constant.
    bend : float
        Set by `estimate`: the norm of h times the jump of the slope at the left end.
    """

    h: float
    terms: int
    bend: float

    def use(self, equations: Equations) -> None:
        """Switch to other equations with the same k."""
        raise NotImplementedError

    def confine(self, earliest: float, latest: float) -> None:
        """Call `fun` only within these times."""
        raise NotImplementedError

    def start(self, y: Array | None, smooth: bool) -> None:
        """Begin anew at `y` or where it is; if `smooth`, the last step still gives the guess."""
        raise NotImplementedError

    def inherit(self, taylor: Array, h: Any) -> None:
        """Set the Taylor coefficients 1, 2, ... at the left end, scaled for a step `h`."""
        raise NotImplementedError

    def inherited(self) -> tuple[Array, Any]:
        """Return what `inherit` or `accept` has set."""
        raise NotImplementedError

    def predict(self, t: float, end: float) -> None:
        """Begin a step with a guess from the last polynomial that `estimate` saw."""
        raise NotImplementedError

    def clip(self, end: float) -> None:
        """Let the step that `estimate` saw end earlier, on the same polynomial."""
        raise NotImplementedError

    def revert(self) -> None:
        """Take the next guess from the last accepted step, and not from a rejected one."""
        raise NotImplementedError

    def temper(self) -> None:
        """Keep the guess from taking a fading component across zero."""
        raise NotImplementedError

    def allow(self, noise: Array | None) -> None:
        """Ask no more of the components than rounding errors of these sizes permit."""
        raise NotImplementedError

    def set_unknowns(self, unknowns: Array) -> None:
        """Replace the guess."""
        raise NotImplementedError

    def at(self, x: float) -> Array:
        """Return the state at a fraction of the step, just as a probe gets it."""
        raise NotImplementedError

    def estimate(self) -> float:
        """Expand the polynomial, and return the norm of the step's error estimate."""
        raise NotImplementedError

    def term(self, degree: int) -> float:
        """Return the norm of a Chebyshev coefficient that `estimate` saw."""
        raise NotImplementedError

    def crossed(self) -> bool:
        """Tell whether a component that `sides` watches has gone well past zero."""
        raise NotImplementedError

    def dips(self) -> bool:
        """Tell whether a `nonnegative` component that is not held is well below zero anywhere."""
        raise NotImplementedError

    def series(self) -> Array:
        """Return the Chebyshev series that `estimate` saw."""
        raise NotImplementedError

    def accept(self) -> None:
        """Move on to the end of the step that `estimate` saw."""
        raise NotImplementedError

    def tolerances(self) -> Array:
        """Return the size of an error in each component that has the norm 1."""
        raise NotImplementedError

    def state(self) -> Array:
        """Return a copy of the state."""
        raise NotImplementedError

    def record(self) -> Array:
        """Return the rows of the last accepted step's series, then its first and last state."""
        raise NotImplementedError

    def fill(
        self, start: float, end: float, times: Array, first: int, last: int, rows: Array
    ) -> bool:
        """Evaluate that step at some of the times into the same rows, if there is a quick way."""
        return False


class Corrector:
    """Jacobians, the factors of the shifted systems, and Newton's iteration on the polynomial.

    Attributes
    ----------
    rate : float
        Set by `iterate`: its increment over the one before, both in the same scale.
    remainder : float
        Set by `iterate`: the norm of the error that is left.
    roundings : float
        Set by `iterate`: its increment in roundings of the largest component.
    residual : float
        Set by the first `iterate` of a step: the norm of the residual that it met.
    sweep_share, sweep_floor : float
        Inner iterations end at this share of the increment, or at this norm.
    failure : str
        What the linear solver last reported.
    """

    rate: float
    remainder: float
    roundings: float
    residual: float
    sweep_share: float
    sweep_floor: float
    failure: str

    def use(self, equations: Equations) -> None:
        """Switch to other equations; `factor` must follow."""
        raise NotImplementedError

    def adopt(self, entries: Array | None) -> None:
        """Take a Jacobian of the current state, or with None, do without any."""
        raise NotImplementedError

    def move_on(self, accepted: bool) -> None:
        """Note that the state has moved to the end of the step, or else to anywhere."""
        raise NotImplementedError

    def linearize(self, points: Sequence[float]) -> bool:
        """Evaluate the Jacobian at these fractions of the step; return whether it is finite."""
        raise NotImplementedError

    def linearization(self) -> tuple[float, Array, Array]:
        """Return the time, the state and the entries of the latest Jacobian."""
        raise NotImplementedError

    def factor(self) -> bool:
        """Factorise the shifted matrices for this step; return whether that worked."""
        raise NotImplementedError

    def solve(self, residual: Array, transposed: bool) -> Array:
        """Return the increment that the factors give for a residual, with a row for each stage.

        With `transposed`, M and J are transposed, but not the scheme; that needs a layout with
        factors. The result is infinite if the linear solver fails.
        """
        raise NotImplementedError

    def spread(self, errors: Array) -> Array:
        """Return how far these errors of `fun`, a row for each stage, would move each component."""
        raise NotImplementedError

    def iterate(self, first: bool) -> float:
        """Make one Newton iteration and return the norm of its increment.

        That is NaN if `fun` was not finite, and inf if the linear solve gave no result.
        """
        raise NotImplementedError

    def confirmed(self, allowed: float, share: float, slack: float) -> bool:
        """Tell from one call at the end whether the next increment would be this small.

        Each residual must also be that small, or have fallen to this share, since a Jacobian
        that is too stiff makes any increment small. One within `slack` tolerances of its
        equation's terms is mere rounding, and if all are, no solve is needed to tell.
        """
        raise NotImplementedError

    def unresponsive(self, significant: float, slack: float) -> bool:
        """Tell whether the last increment was small only because the Jacobian is too stiff.

        The increment's end is tried on `fun`, if some equation expects the Jacobian to remove a
        residual of more than `significant` tolerances, beside the `slack` tolerances of its stiff
        terms that an inexact solve may leave. It must give the share `RESPONSE` of that.
        """
        raise NotImplementedError

    def defect(self, x: float) -> float:
        """Return the norm of the change that the defect at this fraction of the step asks for."""
        raise NotImplementedError

    def response(self, change: Array) -> Array:
        """Return what is left at the end of the step of a change that is fed in over all of it."""
        raise NotImplementedError

    def calm(self, growth: float, reach: float) -> bool:
        """Tell whether surely no eigenvalue z of h J has Re z > `growth` and abs(z) > `reach`."""
        raise NotImplementedError


class Probe:
    """Calls of `fun` beside those of Newton's method.

    Attributes
    ----------
    size : float
        Set by `speed`: the norm of the state.
    """

    size: float

    def speed(self, time: float) -> float:
        """Return the norm of the slope at the state, or NaN if `fun` is not finite there."""
        raise NotImplementedError

    def change(self, time: float, h: float) -> float:
        """Return the norm by which that slope changes over an explicit Euler step."""
        raise NotImplementedError

    def weigh(self) -> None:
        """Make `distance` measure what a change of `fun` would do to this step.

        There is no leniency for a higher index, since what a force does to a velocity stays.
        """
        raise NotImplementedError

    def sample(self, slot: int, time: float, x: float) -> None:
        """Keep `fun`, at the polynomial's state at the fraction `x`, in one of five slots."""
        raise NotImplementedError

    def distance(self, slot: int, near: int, far: int, place: float) -> float:
        """Return how far a sample is from the line with `near` at 0 and `far` at 1, at `place`."""
        raise NotImplementedError

    def release(self, x: float) -> int:
        """Put the components that are past zero here back to zero, and ask `fun` about them.

        Those that it pulls across are watched no more. Return their number, or -1 if no
        component is past zero.
        """
        raise NotImplementedError


class Follower:
    """The linear iteration for the tangents of a step of dG(r), on the factors of its state.

    Attributes
    ----------
    polynomial : Polynomial
        Of all tangents, one after the other.
    """

    polynomial: Polynomial

    def follow(self, corrector: Corrector, recorded: object, columns: object) -> None:
        """Take the state's engine, any program for the derivatives of `fun`, and the directions."""
        raise NotImplementedError

    def prepare(self) -> None:
        """Note that the state's step has been solved, and that of the tangents predicted."""
        raise NotImplementedError

    def iterate(self, floor: float) -> float:
        """Make one iteration and return the norm of its increment, or inf.

        A tangent whose last increment was below `floor` may be left as it is.
        """
        raise NotImplementedError


class Retracer:
    """The transpose of what a `Follower` does in a step."""

    def follow(self, recorded: object, pattern: object) -> None:
        """Take what the follower has just taken, and the pattern of the state's Jacobian."""

    def retrace(
        self, page: object, times: Array, weights: Array, carried: object, share: float
    ) -> bool:
        """Carry gradients back over a step, with a row of weights for each output in it.

        The iteration leaves this `share` of them. If it fails, return False and change nothing.
        """
        raise NotImplementedError


class Engine:
    """The three parts for one problem and one layout of its matrices."""

    def __init__(self, polynomial: Polynomial, corrector: Corrector, probe: Probe) -> None:
        self.polynomial, self.corrector, self.probe = polynomial, corrector, probe
