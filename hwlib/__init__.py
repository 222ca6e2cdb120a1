"""Solvers for Hull and White's (1987) stochastic-volatility model.

`solve` is the scheme of Chernogorova and Valkov (arXiv:1307.0232) on a box, `solve_positive`
a scheme that is never negative, and `price` the model's value to a tolerance.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from hwlib.methods.black_scholes import black_scholes, implied_volatility
from hwlib.methods.boundary import Boundary
from hwlib.methods.cross_checks import Estimate, hull_white_series, monte_carlo
from hwlib.methods.norms import l2_norm, max_norm, rates, rmse
from hwlib.methods.one_dimension import solve_1d
from hwlib.methods.positive import solve_positive
from hwlib.methods.pricing import ToleranceError, price
from hwlib.methods.quote import Price
from hwlib.methods.solution import Solution
from hwlib.methods.splitting import NegativeValueWarning, solve
from hwlib.methods.unsplit import solve_unsplit
from hwlib.problem.grids import Grid, sinh_mesh, uniform_mesh
from hwlib.problem.model import Model, Problem
from hwlib.problem.payoffs import (
    BullSpread,
    Butterfly,
    Call,
    Custom,
    Digital,
    Payoff,
    Put,
    StepButterfly,
)

if TYPE_CHECKING:
    from hwlib.study.frames import sweep, to_frame
    from hwlib.study.plots import plot

__version__ = "0.1.0"
__all__ = [
    "Boundary",
    "BullSpread",
    "Butterfly",
    "Call",
    "Custom",
    "Digital",
    "Estimate",
    "Grid",
    "Model",
    "NegativeValueWarning",
    "Payoff",
    "Price",
    "Problem",
    "Put",
    "Solution",
    "StepButterfly",
    "ToleranceError",
    "black_scholes",
    "hull_white_series",
    "implied_volatility",
    "l2_norm",
    "max_norm",
    "monte_carlo",
    "plot",
    "price",
    "rates",
    "rmse",
    "sinh_mesh",
    "solve",
    "solve_1d",
    "solve_positive",
    "solve_unsplit",
    "sweep",
    "to_frame",
    "uniform_mesh",
]

# These load pandas or matplotlib, so they are imported on first use.
_LAZY = {"plot": "plots", "sweep": "frames", "to_frame": "frames"}


def __getattr__(name: str) -> Any:
    if name not in _LAZY:
        raise AttributeError(f"module 'hwlib' has no attribute {name!r}")
    return getattr(import_module(f"hwlib.study.{_LAZY[name]}"), name)


def __dir__() -> list[str]:
    return __all__
