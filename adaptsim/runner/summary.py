"""A result in tables: each run, each setting over its seeds, and the best setting."""

import numpy as np
import pandas as pd
import xarray

from adaptsim.runner.arrays import FINALS, LOOP_METRICS, METRICS

_UNEXCITED = 1e-8  # the share of the best-excited direction below which a direction counts as not excited
_NO_GUARANTEE = {
    "unstable": "no guarantee: bounded regressors can make it diverge",
    "unknown": "no guarantee: stability is unproved",
}
_NOT_THE_LOOPS = "the verdict is on the estimator alone, not on the loop"
# The notes that are about the certificate, and not about a run.
CERTIFICATE_NOTES = (*_NO_GUARANTEE.values(), _NOT_THE_LOOPS)
QUANTILES = {"tracking_error_p10": 0.1, "tracking_error_p90": 0.9, "tracking_error_max": 1.0}
# The metrics for which a run that is ok has no value if it never got there.
TIMES = ("time_to_tolerance", "recovery_time")


def is_closed_loop(data: xarray.Dataset) -> bool:
    return "reference_size" in data or "output" in data or bool(data.tracking_error.notnull().any())


def runs_table(data: xarray.Dataset, sweeps: dict[str, list[str]], draws: list[str], tolerance: float) -> pd.DataFrame:
    """One row for each run. A swept argument is empty for the estimators that do not sweep it."""
    hidden = ["failure", "peak_loss", "excitation_peak", "reference_size"]
    names = [*draws, "status", "diverged_at", *FINALS, *METRICS, *LOOP_METRICS, "verdict", *hidden]
    table = (
        xarray.Dataset({name: data[name].reset_coords(drop=True) for name in names if name in data})
        .to_dataframe(data.status.dims)
        .reset_index()
    )
    table = table[table.status != ""]
    for dimension in data.status.dims[1:-1]:
        uses = table.estimator.map({label: dimension in own for label, own in sweeps.items()}).astype(bool)
        table[dimension] = table[dimension].astype(object).where(uses, None)
    table = table.drop_duplicates(list(data.status.dims)).reset_index(drop=True)
    size = table.get("reference_size", np.nan)
    is_lost = (table.tracking_error > size) & (size > 0)
    is_unexcited = (
        table.time_to_tolerance.isna()
        & table.mean_error.notna()
        & (table.excitation_level <= _UNEXCITED * table.excitation_peak)
        & (table.steady_state_loss <= tolerance * table.peak_loss)
        & (table.verdict != "")
        & ~is_lost
    )
    remarks = (
        table.failure,
        np.where(is_lost, "poor tracking: a run ends with an error larger than its reference ever was", ""),
        np.where(
            is_unexcited, "poor excitation: the loss vanishes, but the samples do not determine all parameters", ""
        ),
        table.verdict.map(lambda verdict: _NO_GUARANTEE.get(verdict, "")),
        np.where((table.verdict != "") & is_closed_loop(data), _NOT_THE_LOOPS, ""),
    )
    table["note"] = ["; ".join(filter(None, parts)) for parts in zip(*remarks, strict=True)]
    table = table.drop(columns=hidden, errors="ignore")
    table = table.rename(columns={name: name.removeprefix("final_") for name in FINALS})
    absent = [name for name in ("psnr", "tracking_error", "control_effort") if table[name].isna().all()]
    if "psnr" in absent and "row" in data.dims and "final_theta_star" in data:
        absent.remove("psnr")
    return table.drop(columns=absent).astype({"diverged_at": "Int64", "time_to_tolerance": "Int64"})


def settings_table(runs: pd.DataFrame, swept: list[str], seeds: int) -> pd.DataFrame:
    """One row for each setting, with medians over its seeds that did not diverge, and the share that did."""
    numbers = [name for name in runs.columns[runs.columns.get_loc("status") + 1 :] if name not in ("verdict", "note")]
    values, statuses = runs[numbers].astype(float), runs.status.to_numpy().reshape(-1, seeds)
    for name in {*TIMES} & {*numbers}:  # a run that never gets there counts as the slowest, not as absent
        values[name] = values[name].mask(values[name].isna() & (runs.status == "ok"), np.inf)
    groups, notes = values.groupby(np.arange(len(runs)) // seeds), runs.note.to_numpy().reshape(-1, seeds)
    counts = {word: (statuses == word).sum(axis=1) for word in ("diverged", "failed")}
    table = runs[["estimator", *swept]].iloc[::seeds].reset_index(drop=True)
    table["status"] = [_status(seeds, *row) for row in zip(*(count.tolist() for count in counts.values()), strict=True)]
    table[numbers] = groups.median().replace(np.inf, np.nan).to_numpy()
    table["verdict"] = runs.verdict.to_numpy()[::seeds]
    table["note"] = [max(row, key=len) for row in notes.tolist()]
    table["diverged"] = counts["diverged"] / seeds
    for name, share in QUANTILES.items() if "tracking_error" in numbers and seeds > 1 else ():
        table[name] = groups.tracking_error.quantile(share).to_numpy()
    return table


def _status(seeds: int, diverged: int, failed: int) -> str:
    counts = {"diverged": diverged, "failed": failed}
    return ", ".join(word if n == seeds else f"{n} of {seeds} {word}" for word, n in counts.items() if n) or "ok"


def best_settings(settings: pd.DataFrame, sweeps: dict[str, list[str]], objective: str) -> dict[str, dict[str, object]]:
    """For each estimator with a sweep, the setting with the least objective among those where every run is ok."""
    best = {}
    for label, own in sweeps.items():
        rows = settings[(settings.estimator == label) & (settings.status == "ok")]
        if own and objective in rows and rows[objective].notna().any():
            row = rows.loc[rows[objective].idxmin()]
            best[label] = {name: np.asarray(row[name]).item() for name in own}
    return best
