"""Images and blur kernels, from files or arrays, and back in the shape and depth that they came in."""

import contextlib
import io
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from adaptsim import checks
from adaptsim.checks import Array
from adaptsim.files.kernels import as_blur
from adaptsim.files.text import existing_file

MAX_PIXELS = 64_000_000
MAX_PSF_SIDE = 1001
_MAX_BYTES = 2_100_000_000
_FORMATS = {
    ".png": "PNG",
    ".jpg": "JPEG",
    ".jpeg": "JPEG",
    ".bmp": "BMP",
    ".webp": "WEBP",
    ".tif": "TIFF",
    ".tiff": "TIFF",
    ".npy": "NPY",
}
_FRAMES = "it holds several frames: save each to a file of its own"
_ORIENTATION = 274  # the tag, in TIFF and Exif


@dataclass(frozen=True)
class Picture:
    """`pixels` is (height, width) or (height, width, channels), where 2 or 4 channels end with alpha."""

    pixels: Array

    @property
    def white(self) -> float:
        return float(np.iinfo(self.pixels.dtype).max) if self.pixels.dtype in (np.uint8, np.uint16) else 1.0

    @property
    def _channels(self) -> Any:
        """The index of all but alpha."""
        return ... if self.pixels.ndim == 2 else (..., 0 if self.pixels.shape[2] < 3 else slice(3))

    @property
    def colors(self) -> Array:
        """Grey or RGB as floats, with white at 1."""
        return np.divide(self.pixels[self._channels], self.white, dtype=float, order="C")

    def with_colors(self, colors: Array) -> Array:
        """The pixels, with other colours and the same alpha and depth."""
        pixels, values = self.pixels.copy(), colors * self.white
        if pixels.dtype.kind != "f":
            values = np.rint(values).clip(np.iinfo(pixels.dtype).min, np.iinfo(pixels.dtype).max)
        pixels[self._channels] = values
        return pixels


def as_picture(name: str, source: Any) -> Picture:
    if isinstance(source, str | Path):
        name, pixels = str(source), _read(existing_file(source, _MAX_BYTES))
    else:
        pixels = _from_pillow(source) if hasattr(source, "getbands") else np.asarray(source)
    if pixels.ndim not in (2, 3) or not pixels.size or pixels.shape[2:] > (4,) or pixels.dtype.kind not in "biuf":
        raise ValueError(
            f"{name} must be one image of real numbers, (height, width) or (height, width, up to 4 channels), "
            f"but has shape {pixels.shape} and type {pixels.dtype}"
        )
    _refuse_large(name, *pixels.shape[:2])
    if pixels.dtype.kind == "f" and not np.isfinite(pixels).all():
        checks.array(name, pixels)
    return Picture(pixels * np.uint8(255) if pixels.dtype == bool else np.array(pixels, pixels.dtype.newbyteorder("=")))


def as_psf(source: Any) -> Array:
    """A kernel: an array as it is, or the blur that an image or a table of numbers stands for."""
    if not isinstance(source, str | Path):
        psf = np.atleast_2d(checks.array("psf", source, real=True)).copy()
    elif Path(source).suffix.lower() in (".csv", ".tsv", ".txt", ".dat", ".xlsx"):
        from adaptsim.files.tables import read_table

        psf = checks.array(f"psf {source}", read_table(source).to_numpy(), real=True)
    else:
        picture = as_picture("psf", source)
        psf = np.atleast_3d(picture.colors).mean(axis=2)
        if picture.pixels.shape[2:] in ((2,), (4,)):
            psf *= picture.pixels[..., -1]
    if psf.ndim != 2 or max(psf.shape) > MAX_PSF_SIDE or not psf.sum() > 0:
        raise ValueError(
            f"psf must be a 2-D kernel with a positive sum and sides of at most {MAX_PSF_SIDE}, "
            f"but has shape {psf.shape} and sum {psf.sum():g}"
        )
    return as_blur(psf) if isinstance(source, str | Path) else psf


def to_rgb(colors: Array) -> Array:
    """Floats with white at 1, as 8-bit RGB for display."""
    pixels = np.rint(255 * np.nan_to_num(colors).clip(0, 1)).astype(np.uint8)
    return pixels if pixels.ndim == 3 else np.dstack([pixels] * 3)


def image_format(path: Path, pixels: Array) -> str:
    """The format that `path` names, if it can hold `pixels` without losing depth or alpha."""
    form = _FORMATS[checks.choice("image suffix", path.suffix.lower(), _FORMATS)]
    depths = {"PNG": (np.uint8, np.uint16), "TIFF": (pixels.dtype,), "NPY": (pixels.dtype,)}.get(form, (np.uint8,))
    if pixels.dtype not in depths or (form in ("JPEG", "BMP") and pixels.shape[2:] in ((2,), (4,))):
        raise ValueError(f"{path.name} cannot hold {pixels.dtype} pixels of shape {pixels.shape}: end the name in .tif")
    return form


def encode_image(pixels: Array, form: str) -> bytes:
    buffer, channels = io.BytesIO(), np.atleast_3d(pixels).shape[2]
    if form == "NPY":
        np.save(buffer, pixels)
    elif form == "TIFF":
        import tifffile

        alpha = {"extrasamples": ["unassalpha"], "planarconfig": "contig"} if channels % 2 == 0 else {}
        tifffile.imwrite(buffer, pixels, photometric="rgb" if channels > 2 else "minisblack", **alpha)
    elif pixels.dtype == np.uint16:
        import png

        height, width = pixels.shape[:2]
        writer = png.Writer(width, height, greyscale=channels < 3, alpha=channels % 2 == 0, bitdepth=16)
        writer.write_packed(buffer, (row.astype(">u2").tobytes() for row in pixels))
    else:
        from PIL import Image

        Image.fromarray(pixels[..., 0] if pixels.shape[2:] == (1,) else pixels).save(
            buffer, form, quality=95, lossless=True, exact=True
        )
    return buffer.getvalue()


def _refuse_large(name: object, height: int, width: int) -> None:
    if height * width > MAX_PIXELS:
        raise ValueError(f"{name} has {height:,}×{width:,} pixels, and the limit is {MAX_PIXELS:,}: crop or shrink it")


def _read(path: Path) -> Array:
    with path.open("rb") as file:
        start = file.read(26)
    try:
        if start.startswith(b"\x93NUMPY"):
            return np.load(path, mmap_mode="r", allow_pickle=False)
        if start.startswith(b"\x89PNG"):
            _refuse_large("it", int.from_bytes(start[20:24]), int.from_bytes(start[16:20]))
            return _read_png(path)
        return _read_tiff(path) if start.startswith((b"II*", b"MM\0*", b"II+", b"MM\0+")) else _read_with_pillow(path)
    except (PermissionError, MemoryError):
        raise
    except Exception as error:  # each library has its own errors for a damaged file
        reason = "its format is unknown" if "cannot identify" in str(error) else error
        raise ValueError(f"{path} cannot be read as an image: {reason}") from None


def _read_png(path: Path) -> Array:
    import png

    with path.open("rb") as file, _opened(path) as image:
        reader = png.Reader(file=file)
        reader.preamble()
        if reader.bitdepth == 16 and reader.planes > 1:  # Pillow would cut these to 8 bits
            width, height, rows, _ = reader.read()
            pixels = np.array(list(rows), np.uint16).reshape(height, width, -1)
            pixels = _upright(pixels, image.getexif().get(_ORIENTATION))
        else:
            pixels = _from_pillow(image)
    if reader.colormap or reader.transparent is None:
        return pixels
    # One colour stands for transparent. Pillow has stretched depths below 8 bits, and so must that be.
    white = np.iinfo(pixels.dtype).max
    is_seen = np.atleast_3d(pixels) != np.multiply(reader.transparent, white // (2**reader.bitdepth - 1))
    return np.dstack([pixels, is_seen.any(axis=2) * pixels.dtype.type(white)])


def _read_tiff(path: Path) -> Array:
    import tifffile

    with tifffile.TiffFile(path) as file:
        page = file.pages.first
        _refuse_large("it", page.imagelength, page.imagewidth)
        has_others = any(other.shape == page.shape for other in file.pages[1:2])  # a smaller one is a preview
        if has_others or file.series[0].size > page.imagelength * page.imagewidth * page.samplesperpixel:
            raise ValueError(_FRAMES)
        is_grey, is_inverted, depth = page.photometric in (0, 1), page.photometric == 0, page.bitspersample
        if is_grey and page.samplesperpixel in (2, 4) and not any(page.extrasamples[-1:]):
            raise ValueError(f"its {page.samplesperpixel} channels are not colours and alpha: save each on its own")
        # Grey or RGB; raw or deflated; in whole bytes.
        if page.photometric <= 2 and page.compression in (1, 8, 32946) and depth in (8, 16, 32, 64):
            pixels = np.moveaxis(page.asarray(), 0, -1) if page.axes.startswith("S") else page.asarray()
            pixels = _upright(pixels, page.tags.valueof(_ORIENTATION))
            if page.extrasamples[-1:] == (1,):
                pixels = _unmultiplied(pixels)
        elif np.max(depth) > 8 and page.samplesperpixel > 1:
            raise ValueError("its colours or compression are not supported at this depth: save it as plain RGB")
        else:
            pixels, is_inverted = _read_with_pillow(path), is_inverted and depth > 8  # Pillow inverts up to 8 bits
            if depth == 12:
                pixels = pixels << 4 | pixels >> 8
    if not is_inverted:
        return pixels
    if pixels.dtype.kind != "u" or pixels.itemsize > 2:
        raise ValueError(f"0 stands for white in it, and {pixels.dtype} has no black: save it with 0 for black")
    return Picture(pixels).with_colors(1 - Picture(pixels).colors)


def _unmultiplied(pixels: Array) -> Array:
    """From colours that are stored times their alpha."""
    picture = Picture(pixels)
    alpha = pixels[..., -1] / picture.white
    return picture.with_colors((picture.colors.T / np.where(alpha > 0, alpha, 1).T).T)


def _upright(pixels: Array, orientation: int | None) -> Array:
    """As a viewer shows them."""
    pixels = pixels.swapaxes(0, 1) if orientation in (5, 6, 7, 8) else pixels
    return pixels[:: -1 if orientation in (3, 4, 7, 8) else 1, :: -1 if orientation in (2, 3, 6, 7) else 1]


@contextlib.contextmanager
def _opened(path: Path) -> Iterator[Any]:
    from PIL import Image

    # Pillow warns of large images, but the limit here is the stricter one. It garbles a turned TIFF that it maps
    # into memory, which it cannot do with an open file.
    with warnings.catch_warnings(action="ignore"), path.open("rb") as file, Image.open(file) as image:
        _refuse_large("it", image.height, image.width)
        if image.format not in ("MPO", "TIFF") and getattr(image, "is_animated", False):  # those hold previews
            raise ValueError(_FRAMES)
        yield image


def _read_with_pillow(path: Path) -> Array:
    with _opened(path) as image:
        pixels = _from_pillow(image)
        return pixels.astype(np.uint16) if (image.format, image.mode) == ("PPM", "I") else pixels


def _from_pillow(image: Any) -> Array:
    from PIL import ImageOps

    image = ImageOps.exif_transpose(image)
    if image.mode in ("LAB", "HSV"):
        raise ValueError(f"the image's colours are {image.mode}: convert them to RGB")
    if image.mode in ("P", "PA", "CMYK", "YCbCr", "RGBa", "RGBX"):
        image = image.convert("RGBA" if image.has_transparency_data else "RGB")
    return np.asarray(image.convert("L") if image.mode == "1" else image)
