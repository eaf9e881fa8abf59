"""Two DAEs of higher index with published end-point solutions."""

from __future__ import annotations

import numpy as np
from problems import BARI, Problem


# ANDREWS: seven-body squeezer (index 3).
# y = 7 angles, their rates, their accelerations, 6 multipliers.
def andrews(t: float, y: np.ndarray) -> np.ndarray:
    beta, theta, gamma, phi, delta, omega, eps = y[:7]
    w1, w2, _, w4, w5, w6, w7 = y[7:14]
    a1, a2, a3, a4, a5, a6, a7 = y[14:21]
    l1, l2, l3, l4, l5, l6 = y[21:]

    m1, m2, m3, m4, m5, m6, m7 = 0.04325, 0.00365, 0.02373, 0.00706, 0.0705, 0.00706, 0.05498
    i1, i2, i3, i4 = 2.194e-6, 4.41e-7, 5.255e-6, 5.667e-7
    i5, i6, i7 = 1.169e-5, 5.667e-7, 1.912e-5
    xa, ya, xb, yb, xc, yc = -0.06934, -0.00227, -0.03635, 0.03273, 0.014, 0.072
    d, da, e, ea, rr, ra = 0.028, 0.0115, 0.02, 0.01421, 0.007, 0.00092
    ss, sa, sb, sc, sd = 0.035, 0.01874, 0.01043, 0.018, 0.02
    ta, tb, u, ua, ub = 0.02308, 0.00916, 0.04, 0.01228, 0.00449
    zf, zt, fa = 0.02, 0.04, 0.01421
    stiffness, rest_length, drive = 4530.0, 0.07785, 0.033

    # Each link as a vector in the plane.
    rx, ry = rr * np.cos(beta), rr * np.sin(beta)
    dx, dy = d * np.cos(beta + theta), d * np.sin(beta + theta)
    sx, sy = ss * np.sin(gamma), -ss * np.cos(gamma)
    ex, ey = e * np.sin(phi + delta), -e * np.cos(phi + delta)
    tx, ty = zt * np.cos(delta), zt * np.sin(delta)
    fx, fy = zf * np.cos(omega + eps), zf * np.sin(omega + eps)
    ux, uy = u * np.sin(eps), -u * np.cos(eps)
    px, py = rx - dx, ry - dy  # the joint shared by all three loops
    lx, ly = l1 + l3 + l5, l2 + l4 + l6

    # The spring acts on body 3.
    arm_x = sd * np.cos(gamma) + sc * np.sin(gamma)
    arm_y = sd * np.sin(gamma) - sc * np.cos(gamma)
    gap_x, gap_y = xb + arm_x - xc, yb + arm_y - yc
    tension = stiffness * (1.0 - rest_length / np.sqrt(gap_x**2 + gap_y**2))
    spring = tension * (gap_x * arm_y - gap_y * arm_x)

    # Inertias and couplings of the three two-body chains.
    j2, k2 = m2 * da**2 + i2, m2 * da * rr
    j4, k4 = m4 * (e - ea) ** 2 + i4, m4 * zt * (e - ea)
    j6, k6 = m6 * (zf - fa) ** 2 + i6, m6 * u * (zf - fa)
    j1 = m1 * ra**2 + i1 + m2 * rr**2
    j3 = m3 * (sa**2 + sb**2) + i3
    j5 = m5 * (ta**2 + tb**2) + i5 + m4 * zt**2
    j7 = m7 * (ua**2 + ub**2) + i7 + m6 * u**2
    c2, s2 = k2 * np.cos(theta), k2 * np.sin(theta)
    c4, s4 = k4 * np.cos(phi), k4 * np.sin(phi)
    c6, s6 = k6 * np.cos(omega), k6 * np.sin(omega)

    balance = np.array(
        [
            (j1 + j2 - 2.0 * c2) * a1
            + (j2 - c2) * a2
            + s2 * w2 * (w2 + 2.0 * w1)
            - drive
            + px * ly
            - py * lx,
            (j2 - c2) * a1 + j2 * a2 - s2 * w1**2 + dy * lx - dx * ly,
            j3 * a3 - spring + sy * l1 - sx * l2,
            j4 * a4 + (j4 + s4) * a5 - c4 * w5**2 + ey * l3 - ex * l4,
            (j4 + s4) * a4
            + (j4 + j5 + 2.0 * s4) * a5
            + c4 * w4 * (w4 + 2.0 * w5)
            + (ey + ty) * l3
            - (ex + tx) * l4,
            j6 * a6 + (j6 - s6) * a7 + c6 * w7**2 + fy * l5 - fx * l6,
            (j6 - s6) * a6
            + (j6 + j7 - 2.0 * s6) * a7
            - c6 * w6 * (w6 + 2.0 * w7)
            + (fy + uy) * l5
            - (fx + ux) * l6,
        ]
    )
    closure = np.array(
        [
            px - sx - xb,
            py - sy - yb,
            px - ex - tx - xa,
            py - ey - ty - ya,
            px - fx - ux - xa,
            py - fy - uy - ya,
        ]
    )
    return np.concatenate((y[7:21], balance, closure))


ANDREWS = Problem(
    name="andrews",
    fun=andrews,
    t_span=(0.0, 0.03),
    y0=np.array(
        [
            -0.0617138900142764496,
            0.0,
            0.455279819163070380,
            0.222668390165885885,
            0.487364979543842550,
            -0.222668390165885885,
            1.23054744454982119,
            0.0,
            0.0,
            0.0,
            0.0,
            0.0,
            0.0,
            0.0,
            14222.4439199541139,
            -10666.8329399655854,
            0.0,
            0.0,
            0.0,
            0.0,
            0.0,
            98.5668703962410896,
            -6.12268834425566266,
            0.0,
            0.0,
            0.0,
            0.0,
        ]
    ),
    reference=np.array(
        [
            0.1581077119629904e2,
            -0.1575637105984298e2,
            0.4082224013073101e-1,
            -0.5347301163226948,
            0.5244099658805304,
            0.5347301163226948,
            0.1048080741042263e1,
            0.1139920302151208e4,
            -0.1424379294994111e4,
            0.1103291221937134e2,
            0.1929337464421385e2,
            0.5735699284790808,
            -0.1929337464421385e2,
            0.3231791658026955,
            -0.2463176316945196e5,
            0.5185037701610329e5,
            0.3241025686413781e6,
            0.5667493645176213e6,
            0.1674362929479361e5,
            -0.5667493645176222e6,
            0.9826520791458422e4,
            0.1991753333731910e3,
            -0.2975531228015052e2,
            0.2306654119098399e2,
            0.3145271365475927e2,
            0.2264249232082739e2,
            0.1161740700019673e2,
        ]
    ),
    mass=np.diag([1.0] * 14 + [0.0] * 13),
    var_index=np.repeat([1, 2, 3], [7, 7, 13]),
    source=f"{BARI}, problem ANDREWS",
)


# WATER: flow through 18 tubes between 13 nodes, of which the first two are buffers (index 2).
# y = 18 flows, their resistance coefficients, 13 pressures.
TUBES = [(1, 2), (2, 3), (2, 6), (3, 4), (3, 5), (4, 5), (5, 10), (6, 5), (7, 4), (7, 8),
         (8, 5), (8, 10), (9, 8), (11, 9), (11, 12), (12, 7), (12, 8), (13, 11)]  # fmt: skip
NODES = [5, 8, 1, 2, 3, 4, 6, 7, 9, 10, 11, 12, 13]
INCIDENCE = np.array([[float(b == node) - float(a == node) for a, b in TUBES] for node in NODES])
AREA = np.pi / 4


def water(t: float, y: np.ndarray) -> np.ndarray:
    flow, friction, pressure = y[:18], y[18:36], y[36:]
    reynolds, root, hours = abs(flow) / (1.31e-6 * AREA), np.sqrt(friction), t / 3600
    loss = np.where(reynolds > 2300, 1e6 * friction * (flow / AREA) ** 2, 41.92 * flow / AREA)
    colebrook = 1 / root - 1.74 + 2 * np.log10(4e-4 + 18.7 / np.maximum(reynolds, 2300) / root)
    net = INCIDENCE @ flow
    net[[2, 12]] += (1 - np.cos(np.exp(-hours) - 1)) / np.array([200, 80])
    net[9] -= hours**2 * (3 * hours**2 - 92 * hours + 720) / 1e6
    return np.concatenate([-INCIDENCE.T @ pressure - loss, colebrook, net])


WATER = Problem(
    name="water",
    fun=water,
    t_span=(0.0, 61200.0),
    y0=np.repeat([0, 0.04751940452918529, 109800], [18, 18, 13]),
    reference=np.array([0.2298488296477430e-2, 0.3243571480903489e-2, 0.1111268591478108e6]),
    reference_index=np.array([0, 6, 36]),
    mass=np.repeat([1e6 / AREA, 0, 200 / 9800, 0], [18, 18, 2, 11]),
    var_index=np.repeat([1, 2], [38, 11]),
    source=f"{BARI}, problem WATER",
)
