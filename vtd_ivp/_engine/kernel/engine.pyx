"""The kernel as the rest of the package sees it."""

from ..interface cimport Engine
from .corrector cimport LaneCorrector
from .functions cimport Function, make_function
from .jacobians cimport make_source
from .linear cimport LaneLinear
from .polynomial cimport LanePolynomial
from .probe cimport LaneProbe
from .systems cimport make_systems

from .follower import LaneFollower
from .interpreter import Machine, Program
from .krylov import LaneKrylov
from .output import evaluate
from .retracer import LaneRetracer
from .sparse import Fill, RealFactors


def make_engine(problem, layout):
    """Put the parts together."""
    cdef LanePolynomial polynomial = LanePolynomial(problem)
    cdef Function function = make_function(problem.rhs)
    source = make_source(problem.jacobian, function, polynomial)
    systems = make_systems(problem, layout, polynomial)
    cdef LaneLinear linear = LaneLinear(problem, polynomial, source, systems)
    cdef LaneCorrector corrector = LaneCorrector(problem, linear, function)
    return Engine(polynomial, corrector, LaneProbe(corrector))
