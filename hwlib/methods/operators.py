"""Three-point operators, and those of section 4 of the paper: fitted fluxes, the mixed term."""

from typing import Any, NamedTuple

import numpy as np
from scipy.special import exprel

from hwlib.problem.checks import Array
from hwlib.problem.grids import faces, volumes
from hwlib.problem.model import Model


class Operator(NamedTuple):
    """A three-point operator along one axis, for one or more lines (the second index).

    Across the face between nodes i and i + 1, node i gains at the rate above[i] *
    (diffusion[i] + max(drift, 0)) and node i + 1 at below[i + 1] * (diffusion[i] +
    max(-drift, 0)), times the difference of their values. Interior nodes decay at `decay`.
    """

    diffusion: Array
    drift: Array
    below: Array
    above: Array
    decay: float

    def rates(self) -> tuple[Array, Array]:
        """lower and upper in du[i]/dt = lower (u[i-1] - u[i]) + upper (u[i+1] - u[i]) - ..."""
        lower, upper = np.zeros((2, self.below.size, self.diffusion.shape[1]))
        lower[1:] = self.below[1:, None] * (self.diffusion + np.maximum(-self.drift, 0))
        upper[:-1] = self.above[:-1, None] * (self.diffusion + np.maximum(self.drift, 0))
        return lower, upper


class Mixed(NamedTuple):
    """The mixed term d/dy (k du/dx), with k = rho xi x y^(3/2), as a product of 1D stencils.

    slope[i] = backward[i] (u[i] - u[i-1]) + forward[i] (u[i+1] - u[i]) is x du/dx, the flux
    through face j is face[j] (slope[j] + slope[j+1]), and scale[j] divides by the volume.
    """

    backward: Array
    forward: Array
    face: Array
    scale: Array


def interior(values: Array) -> Array:
    """`values` with zeros at both ends, where Dirichlet rows stand."""
    return np.pad(values[1:-1], 1)


def fitted_weight(nodes: Array, p: Any, q: Any) -> Array:
    """The smaller weight of Wang's fitted flux p s u' + q u, by cell and line.

    With z = (q/p) ln(s[i+1]/s[i]), the flux is q/(1 - exp(-z)) u[i+1] - q/(exp(z) - 1) u[i].
    These weights differ by q, so the smaller gives both. Written with exprel it cannot
    overflow, is p/ln(s[i+1]/s[i]) at q = 0, and is 0 (upwinding) at p = 0. A cell that starts
    at s = 0 has the weights (p + q)/2 and (p - q)/2.
    """
    with np.errstate(divide="ignore", invalid="ignore", over="ignore", under="ignore"):
        unfitted = p / np.log1p(np.diff(nodes) / nodes[:-1])[:, None]
        weight: Array = np.where(unfitted == 0, 0.0, unfitted / exprel(np.abs(q) / unfitted))
    if nodes[0] == 0:
        weight[0] = np.atleast_2d((p - np.abs(q)) / 2)[0]
    return weight


def fitted(nodes: Array, p: Any, q: Any, decay: float) -> Operator:
    """Finite volumes for d/ds (s (p s u' + q u)) - (q + decay) u, with p and q by line."""
    face, volume = faces(nodes), volumes(nodes)
    below, above = interior(face[:-1] / volume), interior(face[1:] / volume)
    return Operator(fitted_weight(nodes, p, q), np.atleast_1d(q), below, above, decay)


def monotone(nodes: Array, variance: Any, drift: Array) -> Operator:
    """variance/2 u'' + drift u': centred, with just the diffusion added that keeps rates >= 0."""
    diffusion = np.maximum(variance / (2 * np.diff(nodes)[:, None]) - np.abs(drift) / 2, 0)
    scale = interior(1 / volumes(nodes))
    return Operator(diffusion, drift, scale, scale, 0.0)


def x_operator(model: Model, x: Array, y: Array) -> Operator:
    """The paper's -L1 on the line of every y, with half of the discounting."""
    q1 = model.r - model.q - y - 1.5 * model.rho * model.xi * np.sqrt(y)
    return fitted(x, y / 2, q1, model.r / 2)


def y_operator(model: Model, y: Array) -> Operator:
    """The paper's -L2, which is the same for every x."""
    return fitted(y, model.xi**2 / 2, model.mu - model.xi**2, model.r / 2)


def mixed_operator(model: Model, x: Array, y: Array) -> Mixed:
    """The paper's L3: the mean of both one-sided slopes, or the only one at x = 0 and x = X."""
    backward, forward = np.zeros((2, x.size))
    backward[1:], forward[:-1] = x[1:] / np.diff(x), x[:-1] / np.diff(x)
    backward[1:-1] /= 2
    forward[1:-1] /= 2
    face = model.rho * model.xi * faces(y)[1:-1] ** 1.5 / 2
    return Mixed(backward, forward, face, interior(1 / volumes(y)))
