"""Make every picture in the manual. Run with `make pictures`."""

import os
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import adaptsim
from adaptsim import plots
from adaptsim.plots.style import COLORS, label

DOCS = Path(__file__).resolve().parent


def column(*heights: float) -> tuple[Figure, list[Axes]]:
    figure = Figure(figsize=(8, sum(heights)), layout="constrained")
    return figure, list(figure.subplots(len(heights), sharex=True, squeeze=False, height_ratios=heights)[:, 0])


def save(figure: Figure, name: str) -> None:
    for upper in figure.axes[:-1]:
        upper.set_xlabel("")
    figure.savefig(DOCS / f"{name}.png", dpi=100)


def restoration() -> None:
    figure = Figure(figsize=(10, 2.6), layout="constrained")
    plots.restoration(adaptsim.run_scenario("paper/deblur-3"), list(figure.subplots(1, 5)))
    save(figure, "restoration")


def gain_plane() -> None:
    figure, (ax,) = column(3.8)
    plots.gain_plane(ax)
    save(figure, "gain-plane")


def rohrs() -> None:
    figure, (ax,) = column(3.4)
    plots.parameter(adaptsim.run_scenario("control/rohrs"), 1, ax)
    ax.set_ylim(bottom=-8)
    save(figure, "rohrs")


def f16() -> None:
    result, (figure, (top, bottom)) = adaptsim.run_scenario("control/f-16"), column(2.4, 2.2)
    plots.signal(result, "error", ax=top)
    plots.curve(result, "lyapunov", bottom)
    save(figure, "f-16")


def delay_margin() -> None:
    margins, (figure, (ax,)) = adaptsim.margin("control/delay-margin", "delay", (0, 1), tolerance=0.01), column(3.2)
    for law, color in zip(("mrac", "l1"), COLORS, strict=False):
        own = {float(name.split("-")[1]): value for name, value in margins.items() if name.startswith(law)}
        ax.loglog(list(own), list(own.values()), "o-", color=color, label=law.upper())
    label(ax, "adaptation gain γ", "delay margin (s)")
    save(figure, "delay-margin")


def tutorial() -> None:
    """The tutorial's own steps draw them."""
    text, namespace = (DOCS / "tutorial.md").read_text(encoding="utf-8"), {"__name__": "tutorial"}
    for language, code in re.findall(r"^```(\w+)\n(.*?)^```", text, re.DOTALL | re.MULTILINE):
        if language == "toml":
            Path(code.split()[1]).write_text(code, encoding="utf-8")
        elif language == "sh":
            subprocess.run([sys.executable, "-m", *shlex.split(code)], check=True)
        else:
            with matplotlib.rc_context({"figure.figsize": (8, 3.4)}):
                exec(code, namespace)
    for picture in Path().glob("*.png"):
        shutil.copy(picture, DOCS / f"tutorial-{picture.name}")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        os.chdir(scratch)
        for draw in (restoration, gain_plane, rohrs, f16, delay_margin, tutorial):
            draw()
