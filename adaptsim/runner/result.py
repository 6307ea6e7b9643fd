"""The outcome of a scenario, and its files."""

import html
import io
import json
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from adaptsim.display import Table, number
from adaptsim.files.output import FIGURES, OutputFolder, check_version
from adaptsim.files.text import spreadsheet_cell

if TYPE_CHECKING:
    import pandas
    import xarray

FORMAT_VERSION = 1
FILES = DATA_FILE, SUMMARY_FILE = "result.nc", "summary.csv"

_HEADINGS = {
    "loss": "loss",
    "parameter_error": "parameter error",
    "psnr": "PSNR (dB)",
    "time_to_tolerance": "steps to tolerance",
    "tracking_error": "tracking error",
    "control_effort": "control effort",
}
_MAX_ROWS = 30


class Result:
    """`data` is an xarray Dataset over (estimator, each swept argument, seed), and for curves the step `k` too.

    `result["loss"]` is short for `result.data["loss"]`.
    """

    def __init__(self, data: "xarray.Dataset") -> None:
        self.data = data

    def __getitem__(self, name: str) -> "xarray.DataArray":
        return self.data[name]

    @cached_property
    def scenario(self) -> dict[str, Any]:
        """The scenario that ran, with its defaults filled in."""
        return json.loads(self.data.attrs["scenario"])

    @property
    def name(self) -> str:
        return self.scenario["name"]

    @property
    def versions(self) -> dict[str, str]:
        return json.loads(self.data.attrs["versions"])

    @property
    def sweeps(self) -> dict[str, list[str]]:
        """The dimensions that each estimator sweeps."""
        return json.loads(self.data.attrs["sweeps"])

    @property
    def failures(self) -> list[str]:
        """The different errors that ended runs."""
        return sorted(set(self.data.failure.values.flat) - {""})

    @property
    def objective(self) -> str:
        """The metric by which settings are ranked."""
        measured = (name for name in ("tracking_error", "mean_error") if self.data[name].notnull().any())
        return self.scenario["objective"] or next(measured, "regret")

    def to_dataframe(self) -> "pandas.DataFrame":
        """One row for each run, with its status, final values, metrics and verdict."""
        from adaptsim.runner.summary import runs_table

        table = runs_table(self.data, self.sweeps, self.scenario["tolerance"])
        table.insert(0, "scenario", self.name)
        return table

    def summary(self) -> "pandas.DataFrame":
        """One row for each estimator and setting, with medians over the seeds that did not diverge."""
        return self._summary.copy()

    @cached_property
    def _summary(self) -> "pandas.DataFrame":
        from adaptsim.runner.summary import settings_table

        return settings_table(self.to_dataframe(), list(map(str, self.data.status.dims[1:-1])))

    def best(self) -> dict[str, dict[str, Any]]:
        """For each estimator with a sweep, the setting with the least `objective` of those that never diverged."""
        from adaptsim.runner.summary import best_settings

        return best_settings(self._summary, self.sweeps, self.objective)

    def table(self) -> Table:
        """The summary, as people read it."""
        summary, swept, remarks = self._summary, list(map(str, self.data.status.dims[1:-1])), []
        if self.data.sizes["seed"] > 1:
            remarks.append(f"Medians over {self.data.sizes['seed']} seeds.")
        for label, setting in self.best().items():
            values = ", ".join(f"{name} = {number(value, 6)}" for name, value in setting.items())
            remarks.append(f"Best for {label}, by {self.objective.replace('_', ' ')}: {values}")
        for note, rows in (
            summary[summary.note != ""]
            .assign(note=lambda t: t.note.str.split("; "))
            .explode("note")
            .groupby("note", sort=False)
        ):
            remarks.append(f"{', '.join(rows.estimator.unique())}: {note}.")
        if len(summary) > _MAX_ROWS and self.objective in summary:
            share = max(_MAX_ROWS // len(self.sweeps), 1)
            ranked = summary.assign(bad=summary.status != "ok").sort_values(["bad", self.objective])
            shown = summary.loc[ranked.groupby("estimator").head(share).index.sort_values()]
            remarks.append(
                f"The best {len(shown)} of {len(summary):,} settings are shown; {SUMMARY_FILE} has every run."
            )
            summary = shown
        headings = {
            name: heading for name, heading in _HEADINGS.items() if name in summary and summary[name].notna().any()
        }
        if "tracking_error" in headings:
            del headings["loss"]
        rows = [
            [
                row["estimator"],
                *(number(row[name], 6) for name in swept),
                f"diverged at {row['diverged_at']:.0f}" if row["status"] == "diverged" else row["status"],
                *(number(row[name], {"psnr": 4, "time_to_tolerance": 12}.get(name, 3)) for name in headings),
                row["verdict"],
            ]
            for row in summary.to_dict("records")
        ]
        return Table(self.name, ["estimator", *swept, "status", *headings.values(), "verdict"], rows, remarks)

    def files(self) -> dict[str, bytes]:
        """What `save` writes, by name."""
        buffer = io.BytesIO()
        self.data.to_netcdf(buffer, engine="h5netcdf")
        return {DATA_FILE: buffer.getvalue(), SUMMARY_FILE: summary_csv(self.to_dataframe())}

    def save(self, folder: str | Path) -> None:
        """Write result.nc and summary.csv, in place of any earlier result there. Other files are never replaced."""
        OutputFolder(folder).write(self.files(), outdates=FIGURES)

    def __repr__(self) -> str:
        return str(self.table())

    def _repr_html_(self) -> str:
        return f"<p><strong>{html.escape(self.name)}</strong></p>{self.table().html()}"


def summary_csv(runs: "pandas.DataFrame") -> bytes:
    """With a byte-order mark, by which spreadsheets know UTF-8, and with no text that they would run."""
    texts = {name: runs[name].astype(object).map(spreadsheet_cell) for name in runs if runs[name].dtype.kind == "O"}
    return runs.assign(**texts).to_csv(index=False, lineterminator="\n").encode("utf-8-sig")


def result_files(folder: Path) -> list[Path]:
    """The saved results in `folder`, or else in its subfolders."""
    return [folder / DATA_FILE] if (folder / DATA_FILE).is_file() else sorted(folder.glob(f"*/{DATA_FILE}"))


def load_result(folder: str | Path) -> Result:
    """The result saved in `folder`, or in the one subfolder of it that has one."""
    import xarray

    folder = Path(folder).expanduser()
    found = [folder] if folder.is_file() else result_files(folder)
    if len(found) != 1:
        several = f"several results: name one of {', '.join(path.parent.name for path in found)}"
        raise ValueError(f"{folder} holds {several if found else f'no {DATA_FILE}: give the folder that a run wrote'}")
    try:
        data = xarray.load_dataset(found[0], engine="h5netcdf")
    except (OSError, ValueError, KeyError, RuntimeError) as error:
        raise ValueError(f"{found[0]} cannot be read as a result: {error}") from None
    version = data.attrs.get("format_version")
    check_version(str(found[0]), getattr(version, "tolist", lambda: version)(), FORMAT_VERSION)
    return Result(data)
