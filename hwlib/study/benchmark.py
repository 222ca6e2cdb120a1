"""The measurements of the benchmark notebook. Times are wall-clock, warm, and the best seen."""

import itertools
import os
import subprocess
import sys
import time
import tracemalloc
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd

import hwlib as hw
from hwlib.study import cases, peers
from hwlib.study.timing import timed

# Lewis's (2016) case at expiry 1, which is lognormal SABR and so within reach of the peers.
_LEWIS, _SPOT, _VARIANCE = hw.Model(xi=2, rho=-0.75, mu=1), 1000.0, 0.04
_STRIKES = np.array([750.0, 1000.0, 1250.0])


def _calls(strike: Any) -> hw.Problem:
    return hw.Problem(_LEWIS, hw.Call(strike), 1.0)


def _best(work: Mapping[str, Callable[[], Any]], rounds: int) -> dict[str, float]:
    """Take turns, so that a slow spell of the machine falls on every contender."""
    times = [
        [timed(run, 0.3, time.perf_counter)[1] for run in work.values()] for _ in range(rounds)
    ]
    return dict(zip(work, np.min(times, axis=0), strict=True))


def _traffic(nodes: int, steps: int) -> Callable[[], None]:
    """The memory traffic of `steps` steps alone: update a grid twice, and read two others."""
    u, first, second = np.ones((3, nodes, nodes))

    def run() -> None:
        for _ in range(steps):
            np.add(u, first, out=u)
            np.add(u, second, out=u)

    return run


def targets(model: hw.Model, small: int, large: int, rounds: int = 5) -> pd.DataFrame:
    """The speed targets: our time, the other's, and the ratio beside its goal."""
    case, steps, few = cases.tp1(model), 2 * small, 8
    solve = partial(hw.solve, case.problem)
    seconds = _best(
        {
            "one": partial(solve, case.grid(small)),
            "two": partial(solve, case.grid(small), threads=2),
            "large": partial(solve, case.grid(large, steps)),
            "traffic": _traffic(large + 1, steps),
            "lapack": peers.lapack_step(small + 1),
            "short": partial(peers.quantlib_douglas, small + 1, few),
            "long": partial(peers.quantlib_douglas, small + 1, 4 * few),
            "price": partial(hw.price, _calls(np.linspace(500, 2000, 50)), _SPOT, _VARIANCE),
            "sabr": partial(peers.quantlib_sabr, _calls(_SPOT), _SPOT, _VARIANCE),
        },
        rounds,
    )
    ns = {name: 1e9 * value / (small + 1) ** 2 for name, value in seconds.items()}
    one, two, unit = ns["one"] / steps, ns["two"] / steps, "ns per node and step"
    douglas = (ns["long"] - ns["short"]) / (3 * few)  # without its set-up, though ours counts
    big, traffic = (1e9 * seconds[name] / (large + 1) ** 2 / steps for name in ("large", "traffic"))
    table = pd.DataFrame(
        [
            ("solve, 1 thread", "2 dgttrs", unit, one, ns["lapack"], 12),
            ("solve, 2 threads", "2 dgttrs", unit, two, ns["lapack"], 18),
            ("solve, 1 thread", "QuantLib Douglas", unit, one, douglas, 35),
            (
                "price, 50 strikes",
                "QuantLib SABR, 1 strike",
                "ms",
                1e3 * seconds["price"],
                1e3 * seconds["sabr"],
                20,
            ),
            (f"solve at {large}", f"solve at {small}", unit, big, one, 1 / 1.5),
            (f"solve at {large}", "its memory traffic alone", unit, big, traffic, np.nan),
        ],
        columns=["work", "beside", "unit", "ours", "theirs", "target"],
    )
    table.insert(5, "speedup", table.theirs / table.ours)
    return table.assign(met=(table.speedup >= table.target).where(table.target.notna()))


def memory(model: hw.Model, sizes: list[int]) -> pd.DataFrame:
    """The peak allocation of a solve with 2N steps, in units of one grid of floats."""
    case, rows = cases.tp1(model), []
    for size in sizes:
        grid = case.grid(size)
        tracemalloc.start()
        grid_bytes = case.solve(grid).u.nbytes
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        boundary = 2 * grid.steps / grid.y.size
        rows.append(
            {
                "size": size,
                "peak_MB": peak / 1e6,
                "peak_grids": peak / grid_bytes,
                "of_which_boundary": boundary,
            }
        )
    return pd.DataFrame(rows)


_COLD_START = """
import time
marks = [time.perf_counter()]
import hwlib as hw
marks.append(time.perf_counter())
problem = hw.Problem(hw.Model(1, 0.9), hw.Call(57), 1)
hw.solve(problem, hw.Grid(hw.uniform_mesh(0, 100, 64), hw.uniform_mesh(0.01, 1, 64), 128))
marks.append(time.perf_counter())
hw.price(problem, 57, 0.25)
marks.append(time.perf_counter())
print(*(after - before for before, after in zip(marks, marks[1:])))
"""


def cold_start() -> pd.DataFrame:
    """Seconds for the import and the first calls in a new process, without and with the cache."""
    with TemporaryDirectory() as cache:
        command, env = [sys.executable, "-c", _COLD_START], os.environ | {"NUMBA_CACHE_DIR": cache}
        rows = [
            (state, *map(float, subprocess.check_output(command, env=env).split()))
            for state in ("empty", "filled")
        ]
    return pd.DataFrame(rows, columns=["cache", "import", "first_solve", "first_price"])


def _positive(problem: hw.Problem, spot: float, variance: float, size: int, steps: int) -> float:
    x, y = (
        hw.uniform_mesh(0.5 * spot, 1.5 * spot, size),
        hw.uniform_mesh(variance / 2, 1.5 * variance, size),
    )
    return float(hw.solve_positive(problem, hw.Grid(x, y, steps))(spot, variance))


def _settings() -> Iterator[tuple[str, Any, dict[str, Any]]]:
    """Each contender's function, with every setting that is tried for it."""
    for tol in (10.0**-n for n in range(2, 10)):
        yield "hw.price", lambda *args, **options: hw.price(*args, **options).value, {"tol": tol}
    for size, ratio in itertools.product((16, 32, 64, 128, 256), (1, 2, 4)):
        yield "hw.solve_positive", _positive, {"size": size, "steps": ratio * size}
    for paths, steps in itertools.product((2_000, 20_000, 200_000), (16, 64)):
        yield "hw.monte_carlo", hw.monte_carlo, {"paths": paths, "steps": steps}
    shapes = ((1, 8, 1), (1, 4, 2), (2, 4, 1), (0.5, 8, 2))
    for n, shape in itertools.product((12, 25, 50, 100), shapes):
        grid = tuple(int(n * factor) for factor in shape)
        for zoom in (1, 2):
            yield "PyFENG", peers.pyfeng_sabr, {"grid": grid, "zoom": zoom}
        for scheme, eps in itertools.product(("Hundsdorfer", "ModifiedCraigSneyd"), (1e-3, 1e-5)):
            yield "QuantLib", peers.quantlib_sabr, {"grid": grid, "scheme": scheme, "eps": eps}


def error_against_time() -> pd.DataFrame:
    """Each contender's best settings: those that none of its faster ones beats in error.

    The error is the largest over three strikes, as a share of the spot, and for Monte Carlo at
    least the standard error. The time is for one strike.
    """
    truth = hw.price(_calls(_STRIKES), _SPOT, _VARIANCE, tol=1e-11).value
    rows = []
    for series, function, settings in _settings():
        errors, times = [], []
        for strike, true in zip(_STRIKES, truth, strict=True):
            run = partial(function, _calls(strike), _SPOT, _VARIANCE, **settings)
            result, seconds = timed(run, 0.05, time.perf_counter)
            value, noise = result if isinstance(result, hw.Estimate) else (result, 0.0)
            errors.append(max(abs(value - true), noise) / _SPOT)
            times.append(seconds)
        rows.append(
            {
                "series": series,
                "settings": str(settings),
                "seconds": min(times),
                "error": max(errors),
            }
        )
    table = pd.DataFrame(rows).sort_values(["series", "seconds"])
    return table[table.error == table.groupby("series").error.cummin()]
