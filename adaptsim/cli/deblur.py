"""`adaptsim deblur`."""

from pathlib import Path
from typing import Annotated

import typer

import adaptsim
from adaptsim.cli.terminal import option, show
from adaptsim.files.output import OutputFolder, write_atomically


def deblur(
    images: Annotated[
        list[Path], typer.Argument(metavar="IMAGE...", help="One image, or aligned frames of one scene.")
    ],
    out: Annotated[Path, option("FILE", "The restored image.")],
    psf: Annotated[Path | None, option("FILE", "The blur kernel, as an image or a table.")] = None,
    sigma: Annotated[float | None, option("S", "Or the width of a Gaussian blur, in pixels.")] = None,
    size: Annotated[int | None, option("N", "The Gaussian's side; by default about 6 S.")] = None,
    noise: Annotated[float | None, option("STD", "The noise, with white at 1; by default measured.")] = None,
    force: Annotated[bool, typer.Option("--force", help="Replace FILE if it exists.")] = False,
) -> None:
    """Restore a photograph whose blur is known."""
    from adaptsim.files.images import as_picture, encode_image, image_format

    if out.exists() and not force:
        raise ValueError(f"{out} exists, so it is left as it is: choose another name, or pass --force")
    form = image_format(out, as_picture("image", images[0]).pixels)
    OutputFolder(out.parent).claim([])
    write_atomically(out, encode_image(adaptsim.deblur(images, psf, sigma=sigma, size=size, noise=noise), form))
    show(f"Wrote {out}")
