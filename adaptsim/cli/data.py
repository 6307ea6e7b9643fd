"""`adaptsim identify` and `adaptsim deblur`."""

import dataclasses
from pathlib import Path
from typing import Annotated, Any

import typer

import adaptsim
from adaptsim.cli.terminal import Formats, Json, Out, Settings, arguments, command_line, note, number_or_text, show
from adaptsim.files.output import OutputFolder, write_atomically


def _option(metavar: str, text: str, *names: str) -> Any:
    return typer.Option(*names, metavar=metavar, help=text)


def identify(
    context: typer.Context,
    file: Annotated[str, typer.Argument(metavar="FILE", help="A table of signals; or 'example', a simulated record.")],
    inputs: Annotated[
        list[str] | None, _option("COL", "An input: its header, or its number from 1.", "--input")
    ] = None,
    outputs: Annotated[list[str] | None, _option("COL", "An output.", "--output")] = None,
    na: Annotated[int | None, _option("N", "Past outputs. Orders left out are chosen on held-out data.")] = None,
    nb: Annotated[str | None, _option("N[,N]", "Input terms: one number, or one for each input.")] = None,
    nk: Annotated[str | None, _option("N[,N]", "The delay in samples, likewise.")] = None,
    nc: Annotated[int, _option("N", "Noise terms, for an ARMAX model.")] = 0,
    estimator: Annotated[str, _option("NAME", "See adaptsim list.")] = "rls",
    settings: Settings = None,
    passes: Annotated[int, _option("N", "Passes over the record.")] = 1,
    validate: Annotated[
        str | None, _option("SHARE|FILE", "Hold out this share of the end, or check on this file.")
    ] = None,
    offsets: Annotated[str, _option("mean|first|none", "The operating point to remove.")] = "mean",
    time: Annotated[str | None, _option("COL", "The time column, if it is not found.")] = None,
    dt: Annotated[float | None, _option("T", "The sample time, in place of a time column.")] = None,
    encoding: Annotated[str | None, _option("NAME", "The text's encoding, such as cp1251.")] = None,
    decimal: Annotated[str | None, _option(".|,", "The decimal mark, where the file leaves it open.")] = None,
    sheet: Annotated[str | None, _option("NAME", "The worksheet.")] = None,
    out: Out = None,
    formats: Formats = None,
    json: Json = False,
) -> None:
    """Fit a difference equation to a measured record."""
    from adaptsim.display import json_text
    from adaptsim.files.records import EXAMPLE
    from adaptsim.identification.estimation import as_estimator
    from adaptsim.identification.model import MODEL_FILE

    def source(name: str) -> Any:
        path = EXAMPLE if name == "example" and not Path(name).exists() else Path(name)
        return (
            adaptsim.read_table(path, encoding=encoding, decimal=decimal, sheet=sheet)
            if encoding or decimal or sheet
            else path
        )

    if formats and out is None:
        raise ValueError("--format saves files: give --out too")
    held_out = None if validate is None else number_or_text(validate)
    model = adaptsim.identify(
        source(file),
        na,
        _orders("--nb", nb),
        _orders("--nk", nk),
        as_estimator(estimator, arguments(settings)),
        nc=nc,
        inputs=inputs or None,
        outputs=outputs or None,
        time=time,
        dt=dt,
        validate=source(held_out) if isinstance(held_out, str) else held_out,
        offsets=offsets,
        passes=passes,
    )
    saved = (
        None
        if out is None
        else adaptsim.save_report(dataclasses.replace(model, command=command_line(context)), out, formats or [])
    )
    if json:
        names = (
            "a b c na nb nk standard_errors fit_one_step fit_simulation validation poles static_gain dt inputs outputs"
        )
        show(
            json_text(
                {
                    name: getattr(model, name)
                    for name in (*names.split(), "input_offsets", "output_offsets", "samples", "warnings")
                }
            )
        )
    else:
        show("\n\n".join(map(str, model.tables())))
    if saved:
        (note if json else show)(f"\nThe model is in {saved.with_name(MODEL_FILE)}. Open {saved} for its figures.")


def _orders(flag: str, text: str | None) -> int | list[int] | None:
    try:
        orders = None if text is None else [int(part) for part in text.split(",")]
    except ValueError:
        raise ValueError(
            f"{flag} must be a whole number, or one for each input with commas between, got {text!r}"
        ) from None
    return orders[0] if orders and len(orders) == 1 else orders


def deblur(
    images: Annotated[
        list[Path], typer.Argument(metavar="IMAGE...", help="One image, or aligned frames of one scene.")
    ],
    out: Annotated[Path, _option("FILE", "The restored image.")],
    psf: Annotated[Path | None, _option("FILE", "The blur kernel, as an image or a table.")] = None,
    sigma: Annotated[float | None, _option("S", "Or the width of a Gaussian blur, in pixels.")] = None,
    size: Annotated[int | None, _option("N", "The Gaussian's side; by default about 6 S.")] = None,
    noise: Annotated[float | None, _option("STD", "The noise, with white at 1; by default measured.")] = None,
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
