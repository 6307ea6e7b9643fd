"""Print the tables in docs/deblurring.md and docs/choosing.md. Run with `python -m benchmarks.quality`."""

from typing import Any

import numpy as np
from scipy import ndimage
from skimage import data, restoration
from skimage.metrics import peak_signal_noise_ratio

import adaptsim
from adaptsim.checks import Array
from adaptsim.samples.fourier import gaussian_psf

KERNELS = {
    "Gaussian, σ = 2, 13×13": gaussian_psf(2, 13),
    "Gaussian, σ = 0.5, 3×3": gaussian_psf(0.5, 3),
    "Box, 4×6": np.ones((4, 6)) / 24,
    "One-sided streak, 9×9": np.pad([[0, 0, 2, 0, 0], [5, 4, 3, 2, 1]], ((3, 4), (4, 0))) / 17,
}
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


def row(*cells: Any) -> None:
    print("|", " | ".join(map(str, cells)), "|")


def deblurring() -> None:
    sharp = data.camera() / 255

    def psnr(image: Array) -> float:
        return round(peak_signal_noise_ratio(sharp, image, data_range=1), 1)

    row("Kernel", "Blurred", "adaptsim", "Wiener", "Wiener, padded")
    row(*["---"] * 5)
    for name, kernel in KERNELS.items():
        noise = np.random.default_rng(0).normal(0, 0.01, sharp.shape)
        image = ndimage.convolve(sharp, kernel, mode="reflect") + noise
        padded, balances = np.pad(image, 32, mode="symmetric"), np.geomspace(1e-4, 1, 13)
        plain = max(psnr(restoration.wiener(image, kernel, balance)) for balance in balances)
        helped = max(psnr(restoration.wiener(padded, kernel, balance)[32:-32, 32:-32]) for balance in balances)
        row(name, psnr(image), psnr(adaptsim.deblur(image, kernel)), plain, helped)


def choosing() -> None:
    row("Scenario", "Metric", *(f"`{label}`" for label in ESTIMATORS))
    row(*["---"] * (len(ESTIMATORS) + 2))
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
        row(f"`{name}`", metric.replace("_", " "), *(shown.get(label, "too large") for label in ESTIMATORS))


if __name__ == "__main__":
    deblurring()
    print()
    choosing()
