"""Print the table in docs/choosing.md. Run with `python -m benchmarks.quality`."""

from typing import Any

import numpy as np

import adaptsim

from .timing import print_row

ESTIMATORS: dict[str, Any] = {
    "HOT()": {"kind": "hot"},
    "HOT(beta=0.5)": {"kind": "hot", "beta": 0.5},
    "GuardedHOT()": {"kind": "guarded-hot"},
    "NormalizedGradient()": {"kind": "normalized-gradient"},
    "RLS()": {"kind": "rls"},
    "RLS(forgetting=0.95)": {"kind": "rls", "forgetting": 0.95},
}
CASES = {
    "excitation/plant-rich": "time_to_tolerance",
    "guarantees/noise": "steady_state_error",
    "guarantees/jump": "time_to_tolerance",
    "guarantees/hard": "time_to_tolerance",
    "guarantees/camera-ramp": "psnr",
    "guarantees/camera-noise": "psnr",
}


def choosing() -> None:
    print_row("Scenario", "Metric", *(f"`{label}`" for label in ESTIMATORS))
    print_row(*["---"] * (len(ESTIMATORS) + 2))
    for name, metric in CASES.items():
        able = {label: table for label, table in ESTIMATORS.items() if "camera" not in name or table["kind"] != "rls"}
        scenario = adaptsim.load_scenario(name).replace(estimators=able, record=[])
        if name == "guarantees/hard":
            scenario = scenario.replace(steps=2000)  # RLS takes 20 ms a step there
        values = adaptsim.run_scenario(scenario).summary().set_index("estimator")[metric]
        shown = {
            label: "never" if np.isnan(value) else f"{value:.{4 if value > 100 else 3}g}"
            for label, value in values.items()
        }
        print_row(f"`{name}`", metric.replace("_", " "), *(shown.get(label, "too large") for label in ESTIMATORS))


if __name__ == "__main__":
    choosing()
