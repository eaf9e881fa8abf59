"""Reaction networks with mass action: the time to an achieved error, against libroadrunner.

    python benchmarks/reactions.py [NAME:SIZE ...]

The networks are generated here, with rate constants spread over decades. Nobody is charged for
compiling or recording. The reference is SciPy's Radau, with a Jacobian from the stoichiometry.
"""

from __future__ import annotations

import sys
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse
from scipy.integrate import solve_ivp
from work_precision import Run, geometric_mean, take_turns, time_to

from vtd_ivp import Model

TARGETS = (1e-3, 1e-6)
FLOOR = 1e-4  # atol over rtol; concentrations start at about 1
TIMES = np.linspace(0, 50, 21)
USUAL = ("cascade:20", "cascade:101", "cascade:500", "sites:5", "sites:8", "polymers:200")

Reaction = tuple[list[int], list[int], float]  # what it takes, what it gives, and its usual rate


class Network:
    """Species are numbered. Each rate constant is a parameter, within a decade of its usual one."""

    def __init__(self, reactions: list[Reaction], y0: np.ndarray) -> None:
        self.reactions, self.y0 = [reaction[:2] for reaction in reactions], y0
        spread = 10 ** np.random.default_rng(0).uniform(-0.5, 0.5, len(reactions))
        self.p = spread * [reaction[2] for reaction in reactions]
        entries = [
            (sign, species, j)
            for j, sides in enumerate(self.reactions)
            for sign, side in zip((-1.0, 1.0), sides, strict=True)
            for species in side
        ]
        signs, *places = zip(*entries, strict=True)
        self.stoichiometry = sparse.csr_matrix((signs, places), (len(y0), len(reactions)))

    def fun(self, t: float, y: Any, p: Any) -> list[Any]:
        slope = [0.0] * len(y)
        for (taken, given), rate in zip(self.reactions, p, strict=True):
            for species in taken:
                rate = rate * y[species]
            for species in taken:
                slope[species] -= rate
            for species in given:
                slope[species] += rate
        return slope

    def reference(self, rtol: float = 1e-9) -> np.ndarray:
        n, each = len(self.y0), np.tile(np.arange(len(self.p)), 2)
        # A reaction of first order gets a partner n, which stays at 1.
        a, b = np.transpose([[*taken, n][:2] for taken, _ in self.reactions])

        def fun(t: float, y: np.ndarray) -> np.ndarray:
            y = np.r_[y, 1]
            return self.stoichiometry @ (self.p * y[a] * y[b])

        def jac(t: float, y: np.ndarray) -> Any:
            slopes = self.p[each] * np.r_[y, 1][np.r_[b, a]]
            return self.stoichiometry @ sparse.csr_matrix((slopes, (each, np.r_[a, b])))[:, :n]

        span = TIMES[[0, -1]]
        return solve_ivp(
            fun, span, self.y0, "Radau", TIMES, jac=jac, rtol=rtol, atol=FLOOR * rtol
        ).y


def _enzyme(enzyme: int, substrate: int, bound: int, product: int) -> list[Reaction]:
    return [
        ([enzyme, substrate], [bound], 1e3),
        ([bound], [enzyme, substrate], 1e2),
        ([bound], [enzyme, product], 3.0),
    ]


def cascade(species: int) -> Network:
    """A tree of kinases, each switched on by its parent and off by one of a few phosphatases."""
    phosphatases = 1 + species // 100
    kinases, reactions = (species - phosphatases - 1) // 4, []
    y0 = np.zeros(species)
    y0[4 * kinases :], y0[: 4 * kinases : 4] = 0.05 * kinases / phosphatases, 1
    y0[-1] = 0.5  # the signal, which decays
    for i in range(kinases):
        off, on, with_parent, with_phosphatase = range(4 * i, 4 * i + 4)
        reactions += _enzyme(4 * ((i - 1) // 3) + 1 if i else species - 1, off, with_parent, on)
        reactions += _enzyme(4 * kinases + i % phosphatases, on, with_phosphatase, off)
    return Network([*reactions, ([species - 1], [], 0.3)], y0)


def sites(count: int) -> Network:
    """A protein in all states of so many sites, each filled from one pool of ligand."""
    states, reactions = 2**count, []
    for state in range(states):
        for site in (site for site in range(count) if not state >> site & 1):
            speed = 10.0 ** (site % 5 - 1)
            reactions += [([state, states], [state | 1 << site], speed)]
            reactions += [([state | 1 << site], [state, states], speed / 3)]
    y0 = np.r_[1, np.zeros(states - 1), count]
    return Network([*reactions, ([states], [], 0.2)], y0)


def polymers(longest: int) -> Network:
    """Becker and Doering's chains, which grow and shrink by one monomer."""
    reactions: list[Reaction] = [([0, 0], [1], 0.01), ([1], [0, 0], 1.0)]
    for i in range(1, longest - 1):
        reactions += [([0, i], [i + 1], 100.0), ([i + 1], [0, i], 10.0)]
    return Network(reactions, np.r_[1, np.zeros(longest - 1)])


NETWORKS = {make.__name__: make for make in (cascade, sites, polymers)}


def error(y: np.ndarray, reference: np.ndarray) -> float:
    return (abs(y - reference) / (abs(reference).max(axis=1, keepdims=True) + FLOOR)).max()


def ours(network: Network) -> Callable[[float], np.ndarray]:
    solve = partial(Model(network.fun).solve, TIMES[[0, -1]], network.y0, network.p, t_eval=TIMES)
    return lambda rtol: solve(rtol=rtol, atol=FLOOR * rtol).y


def _sbml(network: Network) -> str:
    def listed(kind: str, items: Any) -> str:
        return f"<listOf{kind}>{''.join(items)}</listOf{kind}>"

    species = (
        f'<species id="y{i}" compartment="c" initialAmount="{value}"/>'
        for i, value in enumerate(network.y0)
    )
    rates = (f'<parameter id="p{j}" value="{value}"/>' for j, value in enumerate(network.p))
    reactions = (
        f'<reaction id="r{j}">'
        + listed("Reactants", (f'<speciesReference species="y{i}"/>' for i in taken))
        + listed("Products", (f'<speciesReference species="y{i}"/>' for i in given))
        + '<kineticLaw><math xmlns="http://www.w3.org/1998/Math/MathML"><apply><times/>'
        + "".join(f"<ci>{name}</ci>" for name in [f"p{j}", *(f"y{i}" for i in taken)])
        + "</apply></math></kineticLaw></reaction>"
        for j, (taken, given) in enumerate(network.reactions)
    )
    return (
        '<sbml xmlns="http://www.sbml.org/sbml/level2/version4" level="2" version="4"><model>'
        + listed("Compartments", ['<compartment id="c" size="1"/>'])
        + listed("Species", species)
        + listed("Parameters", rates)
        + listed("Reactions", reactions)
        + "</model></sbml>"
    )


def by_roadrunner(network: Network) -> Callable[[float], np.ndarray]:
    import roadrunner

    runner = roadrunner.RoadRunner(_sbml(network))
    runner.timeCourseSelections = [f"y{i}" for i in range(len(network.y0))]
    runner.integrator.maximum_num_steps = 10**5

    def run(rtol: float) -> np.ndarray:
        runner.reset()
        runner.integrator.relative_tolerance = rtol
        runner.integrator.absolute_tolerance = FLOOR * rtol
        return np.array(runner.simulate(times=list(TIMES))).T

    return run


def compare(network: Network) -> np.ndarray:
    """Return the seconds to each target, in a row for us and one for the peer."""
    reference, active = network.reference(), {"ours": ours(network), "peer": by_roadrunner(network)}
    runs: dict[str, list[Run]] = {name: [] for name in active}
    for solver in active.values():
        solver(TARGETS[0])
    for rtol in 10.0 ** -np.arange(2, 11):
        calls = {name: partial(solver, rtol) for name, solver in active.items()}
        for name, (seconds, y) in take_turns(calls).items():
            runs[name].append(Run(rtol, seconds, error(y, reference)))
            if runs[name][-1].error <= min(TARGETS):
                del active[name]
    return np.array([[time_to(each, target) for target in TARGETS] for each in runs.values()])


def main(keys: Any) -> None:
    print(f"{'ms to error':14}{'species':>8}{'error':>8}{'Model':>10}{'roadrunner':>12}")
    ratios = []
    for key in keys:
        name, size = key.split(":")
        network = NETWORKS[name](int(size))
        seconds = compare(network)
        ratios.append(seconds[1] / seconds[0])
        for target, (own, peer) in zip(TARGETS, 1e3 * seconds.T, strict=True):
            print(f"{name:14}{len(network.y0):8}{target:8.0e}{own:10.2f}{peer:12.2f}", flush=True)
    for target, each in zip(TARGETS, np.transpose(ratios), strict=True):
        print(f"{target:.0e}: {geometric_mean(each):.2f} times as fast, at worst {min(each):.2f}")


if __name__ == "__main__":
    main(sys.argv[1:] or USUAL)
