"""`adaptsim identify`."""

import dataclasses
from pathlib import Path
from typing import Annotated, Any

import typer

import adaptsim
from adaptsim.cli.terminal import (
    Formats,
    Json,
    Out,
    Settings,
    arguments,
    command_line,
    note,
    number_or_text,
    option,
    show,
)


def identify(
    context: typer.Context,
    file: Annotated[str, typer.Argument(metavar="FILE", help="A table of signals; or 'example', a simulated record.")],
    inputs: Annotated[list[str] | None, option("COL", "An input: its header, or its number from 1.", "--input")] = None,
    outputs: Annotated[list[str] | None, option("COL", "An output.", "--output")] = None,
    na: Annotated[int | None, option("N", "Past outputs. Orders left out are chosen on held-out data.")] = None,
    nb: Annotated[str | None, option("N[,N]", "Input terms: one number, or one for each input.")] = None,
    nk: Annotated[str | None, option("N[,N]", "The delay in samples, likewise.")] = None,
    nc: Annotated[int, option("N", "Noise terms, for an ARMAX model.")] = 0,
    estimator: Annotated[str, option("NAME", "See adaptsim list.")] = "rls",
    settings: Settings = None,
    passes: Annotated[int, option("N", "Passes over the record.")] = 1,
    validate: Annotated[
        str | None, option("SHARE|FILE", "Hold out this share of the end, or check on this file.")
    ] = None,
    offsets: Annotated[str, option("mean|first|none", "The operating point to remove.")] = "mean",
    time: Annotated[str | None, option("COL", "The time column, if it is not found.")] = None,
    dt: Annotated[float | None, option("T", "The sample time, in place of a time column.")] = None,
    encoding: Annotated[str | None, option("NAME", "The text's encoding, such as cp1251.")] = None,
    decimal: Annotated[str | None, option(".|,", "The decimal mark, where the file leaves it open.")] = None,
    sheet: Annotated[str | None, option("NAME", "The worksheet.")] = None,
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
