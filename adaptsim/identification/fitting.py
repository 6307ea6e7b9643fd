"""From a record to a validated model."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from adaptsim import checks
from adaptsim.estimators import Agent
from adaptsim.files.records import Columns, Record, as_record
from adaptsim.identification import diagnostics
from adaptsim.identification.estimation import as_estimator, estimate
from adaptsim.identification.model import Model
from adaptsim.identification.orders import choose_orders
from adaptsim.samples.arx import MAX_DELAY, MAX_ORDER, Orders


def identify(
    data: Any,
    na: int | None = None,
    nb: Orders | None = None,
    nk: Orders | None = None,
    estimator: str | Agent = "rls",
    *,
    nc: int = 0,
    inputs: Columns = None,
    outputs: Columns = None,
    time: str | int | None = None,
    dt: float | None = None,
    validate: Any = None,
    offsets: str = "mean",
    passes: int = 1,
) -> Model:
    """Fit y(k) + a₁y(k−1) + … = b₁u(k−nk) + … + e(k) + c₁e(k−1) + … to each output of a record.

    Arguments:
        data: a file, a DataFrame or a pair (u, y).
        na, nb, nk, nc: the orders and the delay. `nb` and `nk` may list a value for each input. Those of the first
            three that are left out are chosen on held-out data.
        estimator: a name or an estimator. It sees signals scaled to unit size. The default equals batch least squares.
        inputs, outputs, time: columns, by name or by number from 1.
        dt: the sample time, in place of a time column.
        validate: the share of the record's end to hold out, such as 0.3; or a second record with the same columns.
        offsets: the operating point to remove: the "mean", the "first" sample, or "none".
        passes: how many times the estimator goes over the record.
    """
    nc, passes = (
        checks.integer("nc", nc, at_most=MAX_ORDER),
        checks.integer("passes", passes, at_least=1, at_most=10**6),
    )
    for name, order, limit in (("na", na, MAX_ORDER), ("nb", nb, MAX_ORDER), ("nk", nk, MAX_DELAY)):
        if order is not None:  # now, before a long file is read
            checks.per_input(name, order, np.size(order), at_most=limit)
    agent, record = as_estimator(estimator), as_record(data, inputs, outputs, time=time, dt=dt)
    held_out: Record | None = None
    if isinstance(validate, int | float):
        split = round(len(record.y) * (1 - checks.number("validate", validate, above=0, below=1)))
        record, held_out = record.part(slice(split)), record.part(slice(split, None))
    elif validate is not None:
        held_out = (
            as_record(validate, dt=dt)
            if isinstance(validate, list | tuple)
            else as_record(validate, inputs, outputs, time=time, dt=dt)
        )

    scaled = record.standardized(offsets=offsets)
    estimates, candidates, cautions = [], [], []
    for i, (y, name) in enumerate(zip(scaled.y.T, record.outputs, strict=True)):
        orders, ranked = choose_orders(scaled.u, y, na, nb, nk)
        found = estimate(scaled.u, y, orders, nc, agent, passes, scaled.units(orders, i))
        cautions += record.cautions(found.complete) + diagnostics.cautions(
            found.equation, scaled.u, y, record.inputs, name
        )
        if not found.is_settled:
            cautions.append(
                f"extended least squares did not settle for {name!r}, so its best round is kept: try lower orders"
            )
        estimates.append(found)
        candidates.append(ranked)

    model = Model(
        record.inputs,
        record.outputs,
        record.dt,
        scaled.u_offset,
        scaled.y_offset,
        [found.equation for found in estimates],
        repr(agent),
    )
    fits, shown = {"estimation": model.measure(record)}, held_out or record
    if held_out:
        fits["validation"] = model.measure(held_out)
        cautions += held_out.remarks
    curves = [
        {**diagnostics.curves(found.equation, shown.u - scaled.u_offset, y - offset, offset), "history": found.history}
        for found, y, offset in zip(estimates, shown.y.T, scaled.y_offset, strict=True)
    ]
    model = replace(
        model,
        samples=len(record.y),
        fits=fits,
        candidates=candidates,
        warnings=list(dict.fromkeys(cautions)),
        curves=curves,
    )
    for caution in model.warnings:
        warnings.warn(caution, stacklevel=2)
    return model
