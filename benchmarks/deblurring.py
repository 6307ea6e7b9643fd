"""Print the table in docs/deblurring.md. Run with `python -m benchmarks.deblurring`."""

import numpy as np
from scipy import ndimage
from skimage import data, restoration
from skimage.metrics import peak_signal_noise_ratio

import adaptsim
from adaptsim.checks import Array
from adaptsim.samples.fourier import gaussian_psf

from .timing import print_row

KERNELS = {
    "Gaussian, σ = 2, 13×13": gaussian_psf(2, 13),
    "Gaussian, σ = 0.5, 3×3": gaussian_psf(0.5, 3),
    "Box, 4×6": np.ones((4, 6)) / 24,
    "One-sided streak, 9×9": np.pad([[0, 0, 2, 0, 0], [5, 4, 3, 2, 1]], ((3, 4), (4, 0))) / 17,
}


def deblurring() -> None:
    sharp = data.camera() / 255

    def psnr(image: Array) -> float:
        return round(peak_signal_noise_ratio(sharp, image, data_range=1), 1)

    print_row("Kernel", "Blurred", "Total variation", "Early stopping", "Wiener", "Wiener, padded")
    print_row(*["---"] * 6)
    for name, kernel in KERNELS.items():
        noise = np.random.default_rng(0).normal(0, 0.01, sharp.shape)
        image = ndimage.convolve(sharp, kernel, mode="reflect") + noise
        padded, balances = np.pad(image, 32, mode="symmetric"), np.geomspace(1e-4, 1, 13)
        plain = max(psnr(restoration.wiener(image, kernel, balance)) for balance in balances)
        helped = max(psnr(restoration.wiener(padded, kernel, balance)[32:-32, 32:-32]) for balance in balances)
        ours = [psnr(adaptsim.deblur(image, kernel, method=method)) for method in ("total-variation", "early-stopping")]
        print_row(name, psnr(image), *ours, plain, helped)


if __name__ == "__main__":
    deblurring()
