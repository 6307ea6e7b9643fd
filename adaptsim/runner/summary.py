"""A result in tables: each run, each setting over its seeds, and the best setting."""

import numpy as np
import pandas as pd
import xarray

from adaptsim.runner.arrays import FINALS, METRICS

_UNEXCITED = 1e-8  # the share of the best-excited direction below which a direction counts as not excited
_NO_GUARANTEE = {
    "unstable": "no guarantee: bounded regressors can make it diverge",
    "unknown": "no guarantee: stability is unproved",
}


def runs_table(data: xarray.Dataset, sweeps: dict[str, list[str]], tolerance: float) -> pd.DataFrame:
    """One row for each run. A swept argument is empty for the estimators that do not sweep it."""
    names = ["status", "diverged_at", *FINALS, *METRICS, "verdict", "failure", "peak_loss", "excitation_peak"]
    table = (
        xarray.Dataset({name: data[name].reset_coords(drop=True) for name in names})
        .to_dataframe(data.status.dims)
        .reset_index()
    )
    table = table[table.status != ""]
    for dimension in data.status.dims[1:-1]:
        uses = table.estimator.map({label: dimension in own for label, own in sweeps.items()}).astype(bool)
        table[dimension] = table[dimension].astype(object).where(uses, None)
    table = table.drop_duplicates(list(data.status.dims)).reset_index(drop=True)
    is_unexcited = (
        table.time_to_tolerance.isna()
        & table.mean_error.notna()
        & (table.excitation_level <= _UNEXCITED * table.excitation_peak)
        & (table.steady_state_loss <= tolerance * table.peak_loss)
        & (table.verdict != "")
    )
    remarks = (
        table.failure,
        np.where(
            is_unexcited, "poor excitation: the loss vanishes, but the samples do not determine all parameters", ""
        ),
        table.verdict.map(lambda verdict: _NO_GUARANTEE.get(verdict, "")),
    )
    table["note"] = ["; ".join(filter(None, parts)) for parts in zip(*remarks, strict=True)]
    table = table.drop(columns=["failure", "peak_loss", "excitation_peak"])
    table = table.rename(columns={name: name.removeprefix("final_") for name in FINALS})
    absent = [name for name in ("psnr", "tracking_error", "control_effort") if table[name].isna().all()]
    if "psnr" in absent and "row" in data.dims and "final_theta_star" in data:
        absent.remove("psnr")
    return table.drop(columns=absent).astype({"diverged_at": "Int64", "time_to_tolerance": "Int64"})


def settings_table(runs: pd.DataFrame, swept: list[str]) -> pd.DataFrame:
    """One row for each setting, with medians over its seeds that did not diverge."""
    numbers = [name for name in runs.columns[runs.columns.get_loc("status") + 1 :] if name not in ("verdict", "note")]
    runs = runs.astype(dict.fromkeys(numbers, float))
    # A run that never reaches the tolerance counts as the slowest, not as absent.
    runs["time_to_tolerance"] = runs.time_to_tolerance.mask(
        runs.time_to_tolerance.isna() & (runs.status == "ok"), np.inf
    )
    keys = ["estimator", *swept]
    groups = runs.groupby([runs[key].map(repr) for key in keys], sort=False)
    table = groups[keys].first().reset_index(drop=True)
    table["status"] = groups.status.agg(_status).to_numpy()
    table[numbers] = groups[numbers].median().replace(np.inf, np.nan).to_numpy()
    table["verdict"] = groups.verdict.first().to_numpy()
    table["note"] = groups.note.agg(lambda notes: max(notes, key=len)).to_numpy()
    return table


def _status(statuses: pd.Series) -> str:
    counts = statuses[statuses != "ok"].value_counts()
    return (
        ", ".join(
            str(word) if count == len(statuses) else f"{count} of {len(statuses)} {word}"
            for word, count in counts.items()
        )
        or "ok"
    )


def best_settings(settings: pd.DataFrame, sweeps: dict[str, list[str]], objective: str) -> dict[str, dict[str, object]]:
    """For each estimator with a sweep, the setting with the least objective among those where every run is ok."""
    best = {}
    for label, own in sweeps.items():
        rows = settings[(settings.estimator == label) & (settings.status == "ok")]
        if own and objective in rows and rows[objective].notna().any():
            row = rows.loc[rows[objective].idxmin()]
            best[label] = {name: np.asarray(row[name]).item() for name in own}
    return best
