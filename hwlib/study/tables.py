"""The paper's six error tables.

Each has a row for each variant, series and size, and a column for each norm and its rate.
Nothing here reads the published numbers.
"""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import hwlib as hw
from hwlib.study import cases
from hwlib.study.cases import VARIANTS, Case
from hwlib.study.timing import timed

NORMS = ("max", "l2", "rmse")
# The paper's Table 2 sums whole cells at the sides, except in the row with this many steps.
_HALF_CELLS_AT = 256


def with_rates(rows: Any, by: Sequence[str] = ("variant", "series")) -> pd.DataFrame:
    """Put each norm's convergence rate beside it. The coarsest size has none."""
    table = pd.DataFrame(rows).sort_values([*by, "size"], ignore_index=True)
    for norm in (name for name in NORMS if name in table):
        rate = np.full(len(table), np.nan)
        for _, run in table.groupby(list(by)):
            rate[run.index[1:]] = hw.rates(run["size"], run[norm])
        table.insert(list(table).index(norm) + 1, f"{norm}_rate", rate)
    return table


def table1(
    model: hw.Model, sizes: Sequence[int], steps: int, variant: str, budget: float = 0.25
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Both schemes' convergence in space, and their CPU times without compilation.

    `cpu` is the time relative to the splitting scheme on the coarsest grid. A quick solve is
    repeated for `budget` seconds; with 0, each runs once.
    """
    case, rows = cases.manufactured(model), []
    schemes: dict[str, Any] = {
        "splitting": (hw.solve, case.data),
        "unsplit": (hw.solve_unsplit, case.unsplit_data),
    }
    for series, (solver, data) in schemes.items():
        solver(case.problem, case.grid(2), **data(case.grid(2), variant))
        for size in sizes:
            grid = case.grid(size, steps)
            run = partial(solver, case.problem, grid, **data(grid, variant))
            solution, seconds = timed(run, budget)
            error = hw.max_norm(case.error(solution))
            rows.append(
                {
                    "variant": variant,
                    "series": series,
                    "size": size,
                    "max": error,
                    "seconds": seconds,
                }
            )
    times = pd.DataFrame(rows)
    return with_rates(times.drop(columns="seconds")), times.assign(
        cpu=times.seconds / times.seconds[0]
    )


def table2(models: Sequence[hw.Model], sizes: Sequence[int], intervals: int) -> pd.DataFrame:
    """Convergence in time on a fixed mesh; the size is the number of steps."""
    rows, names = [], [f"rho_{model.rho:g}" for model in models]
    for n, model in enumerate(models):
        case, series = cases.manufactured(model), names[n] + "_b" * (names[n] in names[:n])
        for variant in VARIANTS:
            for steps in sizes:
                grid = case.grid(intervals, steps)
                error = case.error(case.solve(grid, variant))
                l2 = hw.l2_norm(error, grid, variant == "published" and steps != _HALF_CELLS_AT)
                rows.append(
                    {
                        "variant": variant,
                        "series": series,
                        "size": steps,
                        "max": hw.max_norm(error),
                        "l2": l2,
                    }
                )
    return with_rates(rows)


def _row(error: Any, grid: hw.Grid, region: tuple[float, float], variant: str, series: str) -> Any:
    norms = {"max": hw.max_norm(error), "rmse": hw.rmse(error, grid, region)}
    return {"variant": variant, "series": series, "size": grid.x.size - 1} | norms


def table3(model: hw.Model, sizes: Sequence[int], intervals: int, steps: int) -> pd.DataFrame:
    """A mesh refined at x = 0 against a uniform one, with `intervals` intervals in y."""
    rows, X = [], 100.0
    for series, focus in {"sinh": (0, X / 700), "uniform": None}.items():
        case = cases.manufactured(model, X, focus=focus)
        for variant in VARIANTS:
            for grid in (case.grid(size, steps, intervals) for size in sizes):
                error = case.error(case.solve(grid, variant))
                rows.append(_row(error, grid, (0, 0.1 * X), variant, series))
    return with_rates(rows)


def against_reference(
    series: dict[str, Case], sizes: Sequence[int], reference: int
) -> pd.DataFrame:
    """Tables 4 to 6: each case against its own solution on a finer grid."""
    rows = []
    for name, case in series.items():
        for variant in VARIANTS:
            fine = case.solve(case.grid(reference), variant)
            for grid in map(case.grid, sizes):
                error = cases.difference(case.solve(grid, variant), fine)
                rows.append(_row(error, grid, cases.NEAR_STRIKE, variant, name))
    return with_rates(rows)


def select(table: pd.DataFrame, series: str, variant: str = "published") -> pd.DataFrame:
    """One series of one variant, indexed by size."""
    return table[(table.series == series) & (table.variant == variant)].set_index("size")


def order(run: pd.DataFrame, norm: str = "max", reference: float = np.inf) -> str:
    """The slope of a log-log fit to one series, as text, against 1/size - 1/reference."""
    if len(run) < 2:
        return "unknown (it takes two sizes)"
    return f"{np.polyfit(np.log(1 / run.index - 1 / reference), np.log(run[norm]), 1)[0]:.2f}"


def cost_ratios(times: pd.DataFrame, variant: str) -> tuple[float, float]:
    """The unsplit scheme's time over the splitting's: on the finest grid, and at equal error.

    Equal error is the splitting's least; the unsplit time there is interpolated in log-log, or
    is that of its coarsest grid if even that is more accurate.
    """
    split, unsplit = (select(times, series, variant) for series in ("splitting", "unsplit"))
    errors, seconds = (
        np.log(unsplit["max"].to_numpy()[::-1]),
        np.log(unsplit.seconds.to_numpy()[::-1]),
    )
    matched = np.exp(np.interp(np.log(split["max"].iloc[-1]), errors, seconds))
    return unsplit.seconds.iloc[-1] / split.seconds.iloc[-1], matched / split.seconds.iloc[-1]
