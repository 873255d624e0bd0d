"""The paper's scheme as it is written: full matrices, and the whole history summed at every step."""

import functools
import math

import numpy as np


def weights(b, count):
    """By the paper's recurrence."""
    p0, p1, p2 = (3 * b + 1) / (2 * b), -(2 * b + 1) / b, (b + 1) / (2 * b)
    w = [0.0, p0**b]
    for n in range(1, count):
        w.append(((b - n + 1) * p1 * w[-1] + (2 * b - n + 2) * p2 * w[-2]) / (n * p0))
    return np.array(w[1:])


def stencil(side, centre, nodes):
    """From all nodes to the inner ones."""
    return (side * (np.eye(nodes, k=-1) + np.eye(nodes, k=1)) + centre * np.eye(nodes))[1:-1]


def midpoint(*, alpha1, alpha2, k1, k2, rest, axes, t_end, nt, initial, source, boundary):
    """Every level. `axes` is [x] or [y, x], and the functions take (t and) those coordinates."""
    masses = [stencil(1 / 12, 10 / 12, len(axis)) for axis in axes]
    bends = [stencil(1, -2, len(axis)) / (axis[1] - axis[0]) ** 2 for axis in axes]
    mass = functools.reduce(np.kron, masses)
    bend = bends[0] if len(axes) == 1 else np.kron(bends[0], masses[1]) + np.kron(masses[0], bends[1])
    shape = [len(axis) for axis in axes]
    points = [grid.ravel() for grid in np.meshgrid(*axes, indexing="ij")]
    inner = np.pad(np.ones([count - 2 for count in shape], bool), 1).ravel()

    tau, u0 = t_end / nt, initial(*points)
    terms = [(alpha1, k1 * bend, u0), (alpha2, -k2 * mass, u0 - rest)]
    v = np.zeros((nt + 1, len(u0)))  # u - u0
    for k in range(nt):
        change = tau * mass @ source((k + 0.5) * tau, *points)
        for alpha, matrix, start in terms:
            history = weights(1 - alpha, k + 1) @ v[k::-1]
            constant = ((k + 1) ** alpha - k**alpha) / math.gamma(1 + alpha) * start
            change += tau**alpha * matrix @ (history + constant)
        v[k + 1, ~inner] = (boundary((k + 1) * tau, *points) - u0)[~inner]
        v[k + 1, inner] = np.linalg.solve(mass[:, inner], mass @ (v[k] - v[k + 1]) + change)
    return (v + u0).reshape(nt + 1, *shape)
