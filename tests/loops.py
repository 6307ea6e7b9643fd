"""Running `Loop-v0` through the runner, for the tests of plants and control laws."""

import numpy as np
from support import run

RECORD = ["signals", "theta", "lyapunov", "parameter_error"]


def classical(gamma=1.0, **options):
    """The textbook's law, dθ/dt = −γ·φ·s."""
    return {"kind": "gradient-flow", "normalize": "none", "gamma": gamma, **options}


def simulate(horizon, dt, estimator="frozen", spacing=None, **loop):
    """One run. Its `time` is that of the signals: the end of each period. `spacing` is the time between records."""
    every = 1 if spacing is None else round(spacing / dt)
    estimator = {"kind": estimator} if isinstance(estimator, str) else estimator
    fields = {"steps": round(horizon / dt), "every": every, "record": RECORD}
    data = run({"id": "Loop", "dt": dt, **loop}, {"only": estimator}, **fields).data.isel(estimator=0, seed=0)
    return data.assign_coords(time=data.time + dt)


def rms(values, time, start, end):
    return float(np.sqrt(np.mean(np.square(values[(time > start) & (time <= end)]))))


def error_of(data):
    return (data.output - data.reference).values[:, 0]
