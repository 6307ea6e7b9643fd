"""The outcome of a scenario, and its files."""

import html
import io
import json
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from adaptsim.display import Table
from adaptsim.files.output import FIGURES, OutputFolder, check_version
from adaptsim.files.text import printable, spreadsheet_cell

if TYPE_CHECKING:
    import pandas
    import xarray

FORMAT_VERSION = 1
FILES = DATA_FILE, SUMMARY_FILE = "result.nc", "summary.csv"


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
    def draws(self) -> list[str]:
        """The variables that hold the numbers drawn for each run."""
        return json.loads(self.data.attrs.get("draws", "[]"))

    @property
    def fault_times(self) -> list[float]:
        """When the environment's faults struck, if that was the same for all runs."""
        return json.loads(self.data.attrs.get("faults", "[]"))

    @property
    def dt(self) -> float:
        """The length of a step on the time axis. It is 1 where there is none, since the runs' steps differ."""
        k = self.data.k.values
        return float(self.data.time.values[-1] / k[-1]) if "time" in self.data.coords and k[-1] else 1.0

    @property
    def failures(self) -> list[str]:
        """The different errors that ended runs."""
        return sorted(set(self.data.failure.values.flat) - {""})

    @cached_property
    def objective(self) -> str:
        """The metric by which settings are ranked."""
        from adaptsim.runner.summary import is_closed_loop

        usual = "mean_error" if self.data.mean_error.notnull().any() else "regret"
        return self.scenario["objective"] or ("tracking_error" if is_closed_loop(self.data) else usual)

    def to_dataframe(self) -> "pandas.DataFrame":
        """One row for each run, with its status, final values, metrics and verdict."""
        from adaptsim.runner.summary import runs_table

        table = runs_table(self.data, self.sweeps, self.draws, self.scenario["tolerance"])
        table.insert(0, "scenario", self.name)
        return table

    def summary(self) -> "pandas.DataFrame":
        """One row for each setting: medians over the seeds that did not diverge, and the share that `diverged`."""
        return self._summary.copy()

    @cached_property
    def _summary(self) -> "pandas.DataFrame":
        from adaptsim.runner.summary import settings_table

        return settings_table(self.to_dataframe(), list(map(str, self.data.status.dims[1:-1])), self.data.sizes["seed"])

    def best(self) -> dict[str, dict[str, Any]]:
        """For each estimator with a sweep, the setting with the least `objective` of those that never diverged."""
        from adaptsim.runner.summary import best_settings

        return best_settings(self._summary, self.sweeps, self.objective)

    def table(self) -> Table:
        """The summary, as people read it."""
        from adaptsim.runner.presentation import summary_table

        return summary_table(self, self._summary)

    def finding(self) -> str:
        """Which estimator did best and by how much, whether the seeds bear that out, and what diverged."""
        from adaptsim.runner.findings import finding

        return finding(self, self._summary)

    def files(self) -> dict[str, bytes]:
        """What `save` writes, by name."""
        buffer = io.BytesIO()
        self.data.to_netcdf(buffer, engine="h5netcdf")
        return {DATA_FILE: buffer.getvalue(), SUMMARY_FILE: summary_csv(self.to_dataframe())}

    def save(self, folder: str | Path) -> None:
        """Write result.nc and summary.csv, in place of any earlier result there. Other files are never replaced."""
        OutputFolder(folder).write(self.files(), outdates=FIGURES)

    def __repr__(self) -> str:
        return f"{self.table()}\n{printable(self.finding())}"

    def _repr_html_(self) -> str:
        return f"<p><strong>{html.escape(self.name)}</strong><br>{html.escape(self.finding())}</p>{self.table().html()}"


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
