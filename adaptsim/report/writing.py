"""Saving results and models with their figures, and the page that shows them."""

import base64
import json
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import jinja2

import adaptsim
from adaptsim import checks, plots
from adaptsim.certificates import ASSUMPTION
from adaptsim.display import Table
from adaptsim.files.output import FIGURES, OutputFolder
from adaptsim.report.figures import Figures, render, result_figures
from adaptsim.report.models import model_figures, model_section
from adaptsim.report.section import Section
from adaptsim.runner import Result

if TYPE_CHECKING:
    from adaptsim.identification import Model

REPORT_FILE = "report.html"
FORMATS = ("png", "pdf", "svg")


class Report:
    """Gathers a section for each result or model. Figures are PNG, and also in the given `formats`."""

    def __init__(self, formats: Sequence[str] = ()) -> None:
        self._formats = dict.fromkeys(["png", *(checks.choice("format", form, FORMATS) for form in formats)])
        self._sections: list[Section] = []

    def add(self, item: "Result | Model") -> dict[str, bytes]:
        """Add a section, and return its figures by file name."""
        if isinstance(item, Result):
            section, figures = _result_section(item), result_figures(item)
        else:
            section, figures = model_section(item), model_figures(item)
        files = self._render(figures, section)
        if isinstance(item, Result) and "frames" in item.data:
            files["animation.gif"] = gif = plots.animation(item)
            section.pictures.insert(1, ("The restoration as it proceeds.", _address("gif", gif)))
        self._sections.append(section)
        return files

    def _render(self, figures: Figures, section: Section) -> dict[str, bytes]:
        files: dict[str, bytes] = {}
        for stem, caption, figure in figures:
            files.update({f"{stem}.{form}": render(figure, form) for form in self._formats})
            section.pictures.append((caption, _address("png", files[f"{stem}.png"])))
        return files

    def page(self) -> bytes:
        source = (Path(__file__).parent / "report.jinja").read_text(encoding="utf-8")
        template = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True).from_string(source)
        return template.render(sections=self._sections, version=adaptsim.__version__).encode(errors="replace")


def save_report(item: "Result | Model", folder: str | Path, formats: Sequence[str] = ()) -> Path:
    """Save a result or a model in `folder`, with its figures and report.html, whose path is returned.

    `formats` may add "pdf" and "svg" figures to the PNG ones.
    """
    if not isinstance(item, Result) and not isinstance(item, adaptsim.Model):
        raise TypeError(f"item must be a Result or a Model, got {type(item).__name__}")
    report, output = Report(formats), OutputFolder(folder)
    output.write({**item.files(), **report.add(item), REPORT_FILE: report.page()}, outdates=FIGURES)
    return output.path / REPORT_FILE


def _address(form: str, content: bytes) -> str:
    return f"data:image/{form};base64,{base64.b64encode(content).decode()}"


def _result_section(result: Result) -> Section:
    scenario, data, table = result.scenario, result.data, result.table()
    table = Table(
        "", table.headings, table.rows, [*table.remarks, f"The verdict is on the gains, not on this run. {ASSUMPTION}"]
    )
    estimators = [
        f"{label}: {next(filter(None, data.settings.sel(estimator=label).values.flat))}"
        + (f", with a sweep of {' and '.join(swept)}" if swept else "")
        for label, swept in result.sweeps.items()
    ]
    details = {
        "Environment": "\n".join(
            f"{key} = {json.dumps(value, ensure_ascii=False)}" for key, value in scenario["environment"].items()
        ),
        "Estimators": "\n".join(estimators),
        "Length": f"{scenario['steps']:,} steps, {len(scenario['seeds']):,} seed(s)",
        "Tolerance": f"{scenario['tolerance']:g} of the initial parameter error",
        "Versions": ", ".join(f"{name} {version}" for name, version in result.versions.items()),
    }
    return Section(result.name, scenario["description"], data.attrs.get("command", ""), [table], details)
