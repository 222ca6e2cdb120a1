"""Meshes in one direction, and the grid in space and time."""

from dataclasses import dataclass

import numpy as np

from hwlib.problem import checks
from hwlib.problem.checks import Array


@dataclass(frozen=True, eq=False)
class Grid:
    """Increasing nodes in the asset price x and the variance y, and a number of time steps."""

    x: Array
    y: Array
    steps: int

    def __post_init__(self) -> None:
        vars(self).update(
            x=checks.mesh("x", self.x),
            y=checks.mesh("y", self.y),
            steps=checks.count("steps", self.steps),
        )

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of nodes in x and y."""
        return self.x.size, self.y.size

    def __repr__(self) -> str:
        return (
            f"Grid({self.x.size} x {self.y.size} nodes on [{self.x[0]:g}, {self.x[-1]:g}] x "
            f"[{self.y[0]:g}, {self.y[-1]:g}], {self.steps} steps)"
        )


def uniform_mesh(low: float, high: float, intervals: int) -> Array:
    """Equal intervals from `low` to `high`."""
    low, high = checks.number("low", low), checks.number("high", high)
    if high <= low:
        raise ValueError(f"high must be above low, got {high:g} and {low:g}")
    checks.memory("intervals", 4 * checks.count("intervals", intervals, low=2))
    return np.linspace(low, high, intervals + 1)


def sinh_mesh(low: float, high: float, intervals: int, centre: float, width: float) -> Array:
    """Nodes centre + width * sinh(eta), for uniform eta: densest within `width` of `centre`.

    The paper uses centre 0 for Table 3 and the strike for Table 5.

    >>> sinh_mesh(0, 100, 4, centre=57, width=57 / 5).round(1)
    array([  0. ,  39.3,  55.4,  69.5, 100. ])
    """
    share = (uniform_mesh(low, high, intervals) - low) / (high - low)
    centre, width = checks.number("centre", centre, low, high), checks.positive("width", width)
    first, last = np.arcsinh((low - centre) / width), np.arcsinh((high - centre) / width)
    nodes: Array = centre + width * np.sinh(first + share * (last - first))
    nodes[[0, -1]] = low, high
    return nodes


def faces(nodes: Array) -> Array:
    """The faces of the nodes' control volumes: the midpoints and the two ends."""
    return np.concatenate([nodes[:1], (nodes[:-1] + nodes[1:]) / 2, nodes[-1:]])


def volumes(nodes: Array) -> Array:
    """The widths of the nodes' control volumes, the paper's h-bar."""
    return np.diff(faces(nodes))
