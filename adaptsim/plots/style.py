"""What all figures share: colours, plain text, and the choice of what to show of a sweep."""

import functools
import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib import font_manager, rcParams
from matplotlib.axes import Axes
from matplotlib.text import Text
from rich.cells import cell_len
from xarray import Dataset

from adaptsim import checks
from adaptsim.display import number
from adaptsim.files.text import printable
from adaptsim.runner import Result

# From the colour-blind-safe palettes of Okabe and Ito, and of Paul Tol. Neighbours in hue differ in their dashes.
STYLES: dict[str, tuple[str, Any]] = {
    "hot": ("#0072B2", "-"),
    "normalized-gradient": ("#E69F00", "-"),
    "guarded-hot": ("#009E73", "-"),
    "gradient-descent": ("#D55E00", "-"),
    "nesterov": ("#CC79A7", "-"),
    "rls": ("#882255", "-"),
    "continuous-hot": ("#56B4E9", "--"),
    "gradient-flow": ("#999933", "-"),
    "heavy-ball-hot": ("#44AA99", "-."),
    "heavy-ball": ("#332288", "-."),
    "kalman": ("#AA4499", "--"),
    "affine-projection": ("#117733", "-."),
    "adam": ("#CC6677", "--"),
    "adagrad": ("#DDCC77", "-."),
    "frozen": ("#8C7853", "--"),
    "oracle": ("#000000", ":"),
}
COLORS = [color for color, _ in STYLES.values()]
# The kinds whose colours are lent to other labels, the easiest to tell apart first.
_SPARE = (
    *("hot", "gradient-descent", "guarded-hot", "nesterov", "normalized-gradient"),
    *("rls", "continuous-hot", "heavy-ball", "gradient-flow"),
)
# Marks at staggered places show a curve that lies under another.
MARKERS = "os^Dv<>ph"
LABELS = {
    "loss": "loss ½‖e‖²",
    "parameter_error": "parameter error ‖θ − θ*‖",
    "lyapunov": "Lyapunov function V",
    "psnr": "PSNR (dB)",
}
_MAX_TEXT = 60
_LEGEND = 1.1  # its text against the rest: it must be readable on a phone
_WIDE_FONTS = (
    "Noto Sans CJK",
    "Source Han Sans",
    "PingFang",
    "Hiragino Sans",
    "Microsoft YaHei",
    "WenQuanYi",
    "Arial Unicode",
)


@dataclass(frozen=True)
class Line:
    """One estimator at one setting."""

    label: str
    data: Dataset
    style: dict[str, Any]
    marker: str = ""


def lines(result: Result, select: dict[str, Any]) -> Iterator[Line]:
    """Each estimator at the setting that `select` names, or else at its best."""
    data, best = result.data, result.best() if any(result.sweeps.values()) else {}
    swept = list(map(str, data.status.dims[1:-1]))
    for name in select:
        checks.choice("swept argument", name, swept)
    kinds = dict(zip(data.estimator.values.tolist(), data.kind.values.tolist(), strict=True))
    # A kind's style goes to the label named after it, or else to its first. The others take the colours that are left.
    owners = {kind: label for label, kind in reversed(kinds.items())} | {
        kind: kind for label, kind in kinds.items() if label == kind
    }
    spare = [STYLES[kind][0] for kind in _SPARE if kind not in owners] or COLORS
    others = ((color, dashes) for dashes in itertools.cycle(["-", (0, (5, 1.5)), (0, (1, 1))]) for color in spare)
    for (label, kind), marker in zip(kinds.items(), itertools.cycle(MARKERS), strict=False):
        color, dashes = STYLES[kind] if kind in STYLES and owners[kind] == label else next(others)
        own = data.sel(estimator=label)
        for name in swept:
            value = select.get(name, best.get(label, {}).get(name))
            if value is None:
                own = own.isel(
                    {name: int((own.status != "").any([d for d in own.status.dims if d != name]).values.argmax())}
                )
            else:
                own = own.sel({name: str(value) if data[name].dtype.kind in "OU" else value})
        setting = ", ".join(f"{name} = {number(own[name].item(), 4)}" for name in result.sweeps[label])
        style = {
            "color": color,
            "linestyle": dashes,
            "linewidth": 1.4,
            "zorder": 1.9 if kind in ("frozen", "oracle") else 2,
        }
        yield Line(f"{label} ({setting})" if setting else label, own, style, marker)


def axes(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.subplots(layout="constrained")[1]


def label(ax: Axes, x: str, y: str, *, legend: bool = True) -> Axes:
    """Finish a plot: name its axes, and list its labelled curves above it."""
    plain(ax.set_xlabel(x))
    plain(ax.set_ylabel(y))
    ax.grid(alpha=0.25, linewidth=0.6)
    ax.spines[["top", "right"]].set_visible(False)
    handles = [
        artist for artist in (*ax.get_lines(), *ax.collections) if not str(artist.get_label()).startswith("_child")
    ]
    if legend and handles:
        box = ax.legend(
            handles,
            ["-"] * len(handles),
            loc="lower left",
            bbox_to_anchor=(0, 1),
            ncols=_columns(ax, [min(cell_len(str(handle.get_label())), _MAX_TEXT) for handle in handles]),
            frameon=False,
            fontsize=_LEGEND * rcParams["font.size"],
            borderaxespad=0.4 + 1.6 * bool(ax.get_title()),
            borderpad=0,
            labelspacing=0.25,
            columnspacing=1.2,
            handletextpad=0.5,
        )
        for text, handle in zip(box.get_texts(), handles, strict=True):
            text.set_text(str(handle.get_label()))
            plain(text)
    return ax


def _columns(ax: Axes, lengths: list[int]) -> int:
    """The most columns in which a legend of labels with so many letters is no wider than its axes."""
    room = 1.08 * ax.bbox.width / ax.figure.dpi * 72 / (_LEGEND * rcParams["font.size"])  # in ems
    for count in range(len(lengths), 1, -1):
        if sum(0.55 * column.max() + 3.7 for column in np.array_split(lengths, count)) <= room:
            return count
    return 1


def plain(text: Text) -> None:
    """Show `text` as it is written, not as mathematics, and in a font that has its letters if one is installed."""
    content = printable(text.get_text())
    text.set(
        text=content if len(content) <= _MAX_TEXT else f"{content[: _MAX_TEXT - 1]}…", parse_math=False, usetex=False
    )
    if any(ord(letter) > 0x2E7F for letter in content):
        text.set_fontfamily([*rcParams["font.family"], *_wide_fonts()])


@functools.cache
def _wide_fonts() -> list[str]:
    return sorted({font.name for font in font_manager.fontManager.ttflist if font.name.startswith(_WIDE_FONTS)})[:1]
