"""Print the table in docs/choosing.md. Run with `python -m benchmarks.quality`."""

from typing import Any

import numpy as np

import adaptsim

from .timing import print_row

_UNTUNED = {"average": True, "epsilon": "auto"}
ESTIMATORS: dict[str, Any] = {
    "`HOT()`": {"kind": "hot"},
    "`HOT(beta=0.5)`": {"kind": "hot", "beta": 0.5},
    "`NormalizedGradient()`": {"kind": "normalized-gradient"},
    "`GuardedHOT()`": {"kind": "guarded-hot"},
    "`GuardedHOT`, untuned": {"kind": "guarded-hot", **_UNTUNED},
    "`AffineProjection`, untuned": {"kind": "affine-projection", **_UNTUNED},
    "`RLS()`": {"kind": "rls"},
    "`RLS`, forgetting": {"kind": "rls"},
}
# The metric, and the forgetting factor: 1 − 1/(10n), or for an image one that spans 100 frames.
CASES = {
    "excitation/plant-rich": ("time_to_tolerance", 0.975),
    "untuned/noise": ("steady_state_error", 0.9875),
    "untuned/jump": ("steady_state_error", 0.9875),
    "untuned/echo": ("steady_state_error", 1 - 1 / 5120),
    "guarantees/jump": ("time_to_tolerance", 0.975),
    "guarantees/hard": ("time_to_tolerance", 1.0),
    "guarantees/camera-ramp": ("psnr", 0.99),
    "guarantees/camera-noise": ("psnr", 0.99),
}


def _summary(name: str, forgetting: float) -> Any:
    tables = {label: dict(table) for label, table in ESTIMATORS.items()}
    tables["`RLS`, forgetting"]["forgetting"] = forgetting
    scenario = adaptsim.load_scenario(name).replace(record=[])
    if "camera" in name:
        del tables["`AffineProjection`, untuned"]
        tables["`RLS()`"]["p0"] = tables["`RLS`, forgetting"]["p0"] = 10
    if name == "guarantees/hard":
        scenario = scenario.replace(steps=2000)
        tables = {label: table for label, table in tables.items() if table["kind"] not in ("rls", "affine-projection")}
    return adaptsim.run_scenario(scenario.replace(estimators=tables), jobs=1).summary().set_index("estimator")


def choosing() -> None:
    print_row("Scenario", "Metric", *ESTIMATORS)
    print_row(*["---"] * (len(ESTIMATORS) + 2))
    for name, (metric, forgetting) in CASES.items():
        values = _summary(name, forgetting)[metric]
        shown = {
            label: "never" if np.isnan(value) else f"{value:.{4 if value > 100 else 3}g}"
            for label, value in values.items()
        }
        print_row(f"`{name}`", metric.replace("_", " "), *(shown.get(label, "–") for label in ESTIMATORS))


if __name__ == "__main__":
    choosing()
