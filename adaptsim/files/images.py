"""Images and blur kernels, from files or arrays, and back in the shape and depth that they came in."""

import io
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from adaptsim import checks
from adaptsim.checks import Array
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
    pixels = _read(existing_file(source, _MAX_BYTES)) if isinstance(source, str | Path) else np.asarray(source)
    name = str(source) if isinstance(source, str | Path) else name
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
    """A kernel from an array, or from an image or a table of numbers, which is scaled to sum to 1."""
    if not isinstance(source, str | Path):
        psf = np.atleast_2d(checks.array("psf", source, real=True)).copy()
    elif Path(source).suffix.lower() in (".csv", ".tsv", ".txt", ".dat", ".xlsx"):
        from adaptsim.files.tables import read_table

        psf = checks.array(f"psf {source}", read_table(source).to_numpy(), real=True)
    else:
        psf = np.atleast_3d(as_picture("psf", source).colors).mean(axis=2)
    if psf.ndim != 2 or max(psf.shape) > MAX_PSF_SIDE or not psf.sum() > 0:
        raise ValueError(
            f"psf must be a 2-D kernel with a positive sum and sides of at most {MAX_PSF_SIDE}, "
            f"but has shape {psf.shape} and sum {psf.sum():g}"
        )
    return psf / psf.sum() if isinstance(source, str | Path) else psf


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
            buffer, form, quality=95, lossless=True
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
            if start[24] == 16 and start[25]:  # Pillow would cut 16-bit colour to 8 bits
                return _read_deep_png(path)
        return _read_tiff(path) if start.startswith((b"II*", b"MM\0*", b"II+", b"MM\0+")) else _read_with_pillow(path)
    except (PermissionError, MemoryError):
        raise
    except Exception as error:  # each library has its own errors for a damaged file
        raise ValueError(f"{path} cannot be read as an image: {error}") from None


def _read_deep_png(path: Path) -> Array:
    import png

    width, height, rows, _ = png.Reader(bytes=path.read_bytes()).read()
    return np.array(list(rows), np.uint16).reshape(height, width, -1)


def _read_tiff(path: Path) -> Array:
    import tifffile

    with tifffile.TiffFile(path) as file:
        page = file.pages[0]
        _refuse_large("it", page.imagelength, page.imagewidth)
        if len(file.series[0].pages) > 1:
            raise ValueError("it holds several frames: save each to a file of its own")
        is_plain = page.photometric in (1, 2) and page.compression in (1, 8, 32946)  # grey or RGB; raw or deflated
        if is_plain:
            return np.moveaxis(page.asarray(), 0, -1) if page.axes.startswith("S") else page.asarray()
        if page.bitspersample > 8 and page.samplesperpixel > 1:
            raise ValueError("its compression is not supported at this depth: save it uncompressed, or as PNG")
    return _read_with_pillow(path)


def _read_with_pillow(path: Path) -> Array:
    from PIL import Image, ImageOps

    with warnings.catch_warnings(action="ignore"), Image.open(path) as file:  # the limit here is the stricter one
        _refuse_large("it", file.height, file.width)
        image = ImageOps.exif_transpose(file)
        if image.mode in ("P", "PA", "CMYK", "YCbCr"):
            image = image.convert("RGBA" if image.has_transparency_data else "RGB")
        return np.asarray(image)
