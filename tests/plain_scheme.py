"""Section 4 of the paper, written for reading. It shares no numerics with hwlib."""

import numpy as np
from scipy.linalg import solve_banded


def flux_weights(left, right, p, q):
    """(a, b) in the flux a * u(right) - b * u(left)."""
    if left == 0:
        return (p + q) / 2, (p - q) / 2
    if p == 0:
        return max(q, 0), max(-q, 0)
    if q == 0:
        return (p / np.log(right / left),) * 2
    z = q / p * np.log(right / left)
    with np.errstate(over="ignore"):
        return -q / np.expm1(-z), q / np.expm1(z)


def matrix(s, p, q, c, tau):
    """I + tau L in banded form, for L u = -(s (p s u' + q u))' + c u and Dirichlet ends."""
    bands = np.zeros((3, len(s)))
    bands[1] = 1
    for i in range(1, len(s) - 1):
        west, east = (s[i - 1] + s[i]) / 2, (s[i] + s[i + 1]) / 2
        a_west, b_west = flux_weights(s[i - 1], s[i], p, q)
        a_east, b_east = flux_weights(s[i], s[i + 1], p, q)
        scale = tau / (east - west)
        bands[0, i + 1] = -scale * east * a_east
        bands[1, i] = 1 + tau * c + scale * (east * b_east + west * a_west)
        bands[2, i - 1] = -scale * west * b_west
    return bands


def mixed_term(u, x, y, rho, xi):
    """d/dy (rho xi x y^1.5 du/dx) on the inner lines of y."""
    one_sided = np.diff(u, axis=0) / np.diff(x)[:, None]
    u_x = np.vstack([one_sided[:1], (one_sided[:-1] + one_sided[1:]) / 2, one_sided[-1:]])
    y_face = (y[:-1] + y[1:]) / 2
    flux = rho * xi * x[:, None] * y_face**1.5 * (u_x[:, :-1] + u_x[:, 1:]) / 2
    return np.diff(flux, axis=1) / np.diff(y_face)


def solve(problem, grid, side=None, source=lambda x, y, t: 0 * x * y):
    """The values at expiry. `side(x, y, t)` gives the boundary data; by default the paper's."""
    m, x, y, tau = problem.model, grid.x, grid.y, problem.expiry / grid.steps
    q1, q2 = m.r - m.q - y - 1.5 * m.rho * m.xi * np.sqrt(y), m.mu - m.xi**2
    e1 = [matrix(x, y[j] / 2, q1[j], q1[j] + m.r / 2, tau) for j in range(len(y))]
    e2 = matrix(y, m.xi**2 / 2, q2, q2 + m.r / 2, tau)
    flat = [matrix(x, v / 2, m.r - m.q - v, 2 * m.r - m.q - v, tau) for v in (y[0], y[-1])]

    payoff = problem.payoff(x)
    u, (left, right), bottom, top = np.outer(payoff, 1 + 0 * y), payoff[[0, -1]], payoff, payoff
    for t in tau * np.arange(1, grid.steps + 1):
        if side:
            left, right = side(x[0], y, t), side(x[-1], y, t)
            bottom, top = side(x, y[0], t), side(x, y[-1], t)
        else:
            bottom, top = solve_banded((1, 1), flat[0], bottom), solve_banded((1, 1), flat[1], top)
        half = tau / 2 * source(x[:, None], y, t)
        u = u + half
        u[0], u[-1] = left, right
        u = np.column_stack([solve_banded((1, 1), e1[j], u[:, j]) for j in range(len(y))])
        u[:, 1:-1] += tau * mixed_term(u, x, y, m.rho, m.xi) + half[:, 1:-1]
        u[:, 0], u[:, -1] = bottom, top
        u = solve_banded((1, 1), e2, u.T).T
    return u
