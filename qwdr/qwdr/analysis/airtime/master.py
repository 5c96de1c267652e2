"""The master LP of column generation: how long to use each known way of serving the links."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qwdr_scenarios.arrays import Floats
from qwdr_scenarios.errors import RunError


class Mix(NamedTuple):
    times: Floats
    prices: Floats
    airtime: float


def best_mix(columns: Sequence[Floats], load: Floats) -> Mix:
    """Minimise the total time, where a column gives each link's service in a unit of time."""
    from scipy.optimize import linprog  # here, so that `estimate` does not load it

    service, unit = np.array(columns).T, float(load.max())
    alone = np.eye(len(load))  # any link can have the air to itself, so there is a solution
    for method in ("highs-ds", "highs-ipm"):
        result = linprog(
            np.ones(len(columns) + len(load)),
            A_ub=-np.hstack([service, alone]),
            b_ub=-load / unit,
            method=method,
            options={"presolve": False, "primal_feasibility_tolerance": 1e-9},
        )
        if result.success:
            times = np.maximum(result.x[: len(columns)], 0) * unit
            # Counted again here, so that the solver's tolerances cannot overstate capacity.
            airtime = times.sum() + np.maximum(load - service @ times, 0).sum()
            return Mix(times, np.maximum(-result.ineqlin.marginals, 0), float(airtime))
    raise RunError(f"HiGHS could not solve the capacity LP: {result.message}")
