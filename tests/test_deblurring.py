import io

import numpy as np
import pytest
from PIL import Image
from scipy import ndimage
from skimage import data
from skimage.metrics import peak_signal_noise_ratio
from skimage.registration import phase_cross_correlation

from adaptsim import deblur
from adaptsim.files.images import as_picture, encode_image
from adaptsim.samples.fourier import gaussian_psf

SHARP = data.camera()[60:261, 150:381] / 255
KERNELS = {
    "odd": gaussian_psf(2, 13),
    "even": np.ones((4, 6)) / 24,
    "asymmetric": np.pad([[0, 0, 2, 0, 0], [5, 4, 3, 2, 1]], ((3, 4), (4, 0))) / 17,
}


def psnr(image):
    return peak_signal_noise_ratio(SHARP, image, data_range=1)


def blurred(kernel, noise, rng):
    return ndimage.convolve(SHARP, kernel, mode="reflect") + noise * rng.standard_normal(SHARP.shape)


@pytest.mark.parametrize("name", KERNELS)
def test_a_noisy_photograph_comes_back_sharper_and_unshifted(name, rng):
    image = blurred(KERNELS[name], 0.01, rng)
    restored = deblur(image, KERNELS[name])
    assert psnr(restored) > psnr(image) + 2
    assert np.abs(phase_cross_correlation(SHARP, restored, upsample_factor=20, normalization=None)[0]).max() <= 0.1
    border = np.pad(np.zeros(np.subtract(SHARP.shape, 10), bool), 5, constant_values=True)
    assert np.square(restored - SHARP)[border].mean() < np.square(image - SHARP)[border].mean()


def test_a_jpeg_is_not_made_worse(rng):
    buffer = io.BytesIO()
    Image.fromarray(np.rint(255 * blurred(KERNELS["odd"], 0.01, rng).clip(0, 1)).astype(np.uint8)).save(
        buffer, "JPEG", quality=85
    )
    image = np.asarray(Image.open(buffer))
    assert psnr(deblur(image, sigma=2) / 255) > psnr(image / 255) + 1


def test_more_frames_give_a_better_image(rng):
    frames = [blurred(KERNELS["even"], 0.05, rng) for _ in range(16)]
    assert psnr(deblur(frames, KERNELS["even"])) > psnr(deblur(frames[0], KERNELS["even"])) + 2


@pytest.mark.parametrize("channels", [(), (2,), (3,), (4,)])
@pytest.mark.parametrize(
    ("dtype", "suffix"), [("uint8", "png"), ("uint16", "png"), ("uint16", "tif"), ("float32", "tif")]
)
def test_files_keep_their_shape_depth_and_alpha(dtype, suffix, channels, cli, tmp_path, rng):
    white = 1 if dtype == "float32" else np.iinfo(dtype).max
    pixels = (ndimage.gaussian_filter(rng.random((21, 34, *channels)), 1, axes=(0, 1)) * white).astype(dtype)
    (tmp_path / f"in.{suffix}").write_bytes(encode_image(pixels, {"png": "PNG", "tif": "TIFF"}[suffix]))
    assert cli("deblur", f"in.{suffix}", "--sigma", 1, "--size", 5, "--out", f"out.{suffix}")[0] == 0
    restored = as_picture("image", tmp_path / f"out.{suffix}").pixels
    assert (restored.shape, restored.dtype) == (pixels.shape, pixels.dtype)
    assert np.array_equal(restored, deblur(pixels, sigma=1, size=5))
    assert channels not in ((2,), (4,)) or np.array_equal(restored[..., -1], pixels[..., -1])


def test_a_kernel_file_is_scaled_to_sum_to_one(tmp_path):
    kernel = np.array([[1, 2, 0], [3, 9, 1]], np.uint8)
    Image.fromarray(kernel).save(tmp_path / "psf.png")
    np.savetxt(tmp_path / "psf.csv", kernel, delimiter=",")
    for name in ("psf.png", "psf.csv"):
        np.testing.assert_allclose(deblur(SHARP, tmp_path / name), deblur(SHARP, kernel / 16), atol=1e-9)


def test_the_command_refuses_what_would_lose_something(cli, tmp_path):
    (tmp_path / "deep.png").write_bytes(encode_image(np.ones((9, 9), np.uint16), "PNG"))
    Image.new("1", (9000, 9000)).save(tmp_path / "huge.png")
    for source, target, message in (
        ("deep.png", "deep.png", "--force"),
        ("deep.png", "a.jpg", "cannot hold"),
        ("huge.png", "a.png", "the limit"),
    ):
        status, _, errors = cli("deblur", source, "--sigma", 1, "--out", target)
        assert status == 2
        assert message in errors
