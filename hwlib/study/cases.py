"""The test problems of section 5 of the paper."""

from dataclasses import dataclass
from typing import Any

import numpy as np

import hwlib as hw
from hwlib.problem.checks import Array

STRIKE = 57.0
NEAR_STRIKE = (0.9 * STRIKE, 1.1 * STRIKE)
STRIKE_FOCUS = (STRIKE, STRIKE / 5)  # the centre and width of Table 5's sinh mesh
PAYOFFS: dict[str, hw.Payoff] = {
    "call": hw.Call(STRIKE),
    "put": hw.Put(STRIKE),
    "digital": hw.Digital(STRIKE),
    "spread": hw.BullSpread(50, 60),
    "butterfly": hw.StepButterfly(40, 50, 60),
}
# "text" is what the paper describes. "published" is the reading that gives its numbers.
VARIANTS = ("published", "text")


def _published(variant: str) -> bool:
    if variant not in VARIANTS:
        raise ValueError(f"variant must be one of {VARIANTS}, got {variant!r}")
    return variant == "published"


@dataclass(frozen=True)
class Case:
    """A problem on the box [0, X] x [zeta, Y]. `focus` is a sinh mesh's centre and width in x."""

    problem: hw.Problem
    X: float = 100.0
    Y: float = 1.0
    zeta: float = 0.01
    focus: tuple[float, float] | None = None

    def grid(self, n: int, steps: int | None = None, m: int | None = None) -> hw.Grid:
        """n x m intervals; by default the paper's n x n with 2n steps."""
        x = hw.sinh_mesh(0, self.X, n, *self.focus) if self.focus else hw.uniform_mesh(0, self.X, n)
        return hw.Grid(x, hw.uniform_mesh(self.zeta, self.Y, m or n), steps or 2 * n)

    def data(self, grid: hw.Grid, variant: str = "text") -> dict[str, Any]:
        """A solver's keyword arguments. As published, the data in y lag by one step."""
        if not _published(variant):
            return {}
        start = self.problem.payoff(grid.x)
        sides = hw.Boundary().tabulate(self.problem, grid)[2:]
        bottom, top = (np.vstack([start, side[:-1]]) for side in sides)
        return {"boundary": hw.Boundary(bottom=bottom, top=top)}

    def seen_strike(self, n: int) -> float:
        """The middle of the cell that holds the strike, which is where the mesh sees a jump."""
        x = self.grid(n).x
        return float(x[np.searchsorted(x, STRIKE, "right") - 1 :][:2].mean())

    def solve(self, grid: hw.Grid, variant: str = "text") -> hw.Solution:
        """Solve by the paper's scheme."""
        return hw.solve(self.problem, grid, **self.data(grid, variant))


class Homogeneous(Case):
    """A case that is 0 on all four sides."""

    def data(self, grid: hw.Grid, variant: str = "text") -> dict[str, Any]:
        return {"boundary": hw.Boundary.everywhere(0.0)}


def exact(x: Any, y: Any, t: Any) -> Any:
    """The manufactured solution x exp(-y t)."""
    return x * np.exp(-y * t)


class Manufactured(Case):
    """The case whose source term makes `exact` the solution."""

    def source(self, x: Any, y: Any, t: float) -> Any:
        """What is left over when `exact` is put into the equation."""
        model = self.problem.model
        mixed, diffusion = model.rho * model.xi * y**1.5 * t, (model.xi * y * t) ** 2 / 2
        return x * (np.exp(-y * t) * (model.q - y + mixed - diffusion + model.mu * y * t))

    def data(self, grid: hw.Grid, variant: str = "text") -> dict[str, Any]:
        """As published, the x-sweep takes its value at x = X half a step early."""
        tau = self.problem.expiry / grid.steps
        t = tau * np.arange(1, grid.steps + 1)[:, None]
        right = exact(self.X, grid.y, t - tau / 2 * _published(variant))
        bottom, top = exact(grid.x, self.zeta, t), exact(grid.x, self.Y, t)
        return {"boundary": hw.Boundary(0.0, right, bottom, top), "source": self.source}

    def unsplit_data(self, grid: hw.Grid, variant: str) -> dict[str, Any]:
        """As published, 2DFVM has forward cross differences and its source half a step early."""
        half = self.problem.expiry / grid.steps / 2
        published = {"cross": "forward", "source": lambda x, y, t: self.source(x, y, t - half)}
        return self.data(grid) | (published if _published(variant) else {})

    def solution(self, grid: hw.Grid) -> hw.Solution:
        """The exact solution at the nodes."""
        return hw.Solution(self.problem, grid, exact(grid.x[:, None], grid.y, self.problem.expiry))

    def error(self, solution: hw.Solution) -> Array:
        """Computed less exact."""
        return solution.u - self.solution(solution.grid).u


def manufactured(model: hw.Model, X: float = 1.0, **box: Any) -> Manufactured:
    """The problem of Tables 1 to 3."""
    return Manufactured(hw.Problem(model, lambda x: x, 1.0), X, **box)


def tp1(model: hw.Model, payoff: str = "call", **box: Any) -> Case:
    """TP1: the call, or another payoff on its box."""
    return Case(hw.Problem(model, PAYOFFS[payoff], 1.0), **box)


def tp2(model: hw.Model, sinh: bool = True) -> Case:
    """TP2: the digital, on Table 5's sinh mesh or a uniform one."""
    return tp1(model, "digital", Y=0.36, focus=STRIKE_FOCUS if sinh else None)


def tp3(model: hw.Model) -> Case:
    """TP3: the butterfly."""
    return Homogeneous(hw.Problem(model, PAYOFFS["butterfly"], 1.0), Y=0.36)


def difference(coarse: hw.Solution, fine: hw.Solution) -> Array:
    """coarse less fine at the coarse nodes, which must be among the fine ones."""
    nodes = (coarse.grid.x, fine.grid.x), (coarse.grid.y, fine.grid.y)
    strides = [max(1, (many.size - 1) // (few.size - 1)) for few, many in nodes]
    for (few, many), stride in zip(nodes, strides, strict=True):
        if many[::stride].size != few.size or not np.allclose(many[::stride], few, rtol=1e-12):
            raise ValueError(f"sizes must nest, but {coarse.grid} is not part of {fine.grid}")
    return coarse.u - fine.u[:: strides[0], :: strides[1]]


def slices(solution: hw.Solution, sigma: float) -> dict[str, Array]:
    """The 2D solution at the variance sigma^2, and the 1D one on the same mesh and steps."""
    grid = solution.grid
    flat = hw.solve_1d(solution.problem, grid.x, sigma**2, grid.steps)
    return {"2D Hull-White": solution(grid.x, sigma**2), "1D Black-Scholes": flat}


def model_values(problem: hw.Problem, x: Array, y: Any, tol: float = 1e-6) -> Array:
    """The model's price at the nodes x by y, where x may start at 0."""
    values = problem.deterministic_value(x, problem.expiry)[:, None] + np.zeros(np.size(y))
    values[x > 0] = hw.price(problem, x[x > 0, None], y, tol).value
    return values
