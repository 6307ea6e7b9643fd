"""`adaptsim deblur`."""

import contextlib
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Annotated

import typer

import adaptsim
from adaptsim.cli.terminal import note, option, show
from adaptsim.files.output import OutputFolder, write_atomically

_QUIET_SECONDS = 4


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
    method: Annotated[str, option("NAME", "total-variation or early-stopping.")] = "total-variation",
) -> None:
    """Restore a photograph whose blur is known."""
    from adaptsim.files.images import as_picture, encode_image, image_format

    if out.exists() and not force:
        raise ValueError(f"{out} exists, so it is left as it is: choose another name, or pass --force")
    form = image_format(out, as_picture("image", images[0]).pixels)
    OutputFolder(out.parent).claim([])
    with _progress() as progress:
        sharp = adaptsim.deblur(images, psf, sigma=sigma, size=size, noise=noise, method=method, progress=progress)
    write_atomically(out, encode_image(sharp, form))
    show(f"Wrote {out}")


@contextlib.contextmanager
def _progress() -> Iterator[Callable[[float], None]]:
    """A bar on a terminal, and elsewhere a line every few seconds."""
    if sys.stderr.isatty():
        from rich.console import Console
        from rich.progress import Progress

        with Progress(console=Console(stderr=True), transient=True) as bar:
            task = bar.add_task("Restoring", total=1)
            yield lambda share: bar.update(task, completed=share)
        return
    start = shown = time.monotonic()

    def report(share: float) -> None:
        nonlocal shown
        if share < 1 and time.monotonic() - shown >= _QUIET_SECONDS:
            shown = time.monotonic()
            note(f"Restoring: {share:.0%}, about {(shown - start) * (1 - share) / share:.0f} s to go")

    yield report
