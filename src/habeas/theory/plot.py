"""The experiment as a picture: a row for each code, a column for each scheme."""

import os
from collections.abc import Sequence
from typing import Any

from habeas.errors import UsageError
from habeas.text import show
from habeas.theory import extra
from habeas.theory.experiment import Series

_FORMATS = (".png", ".svg", ".pdf")
_THEOREMS = {"single": 1, "each": 2, "sum": 3, "parity": 4}
_MARKS = {
    "all": ("keeps all", "s", "#000000"),
    "compressed": ("keeps a compressed copy", "D", "#009e73"),
    "part": ("keeps a part", "v", "#e69f00"),
    "table": ("keeps a table of answers", "o-", "#0072b2"),
}


def check(path: str) -> None:
    """Raise now what `draw` would raise after the runs."""
    if os.path.splitext(path)[1].lower() not in _FORMATS:
        raise UsageError(f"{show(path)} names no picture; end it in one of {', '.join(_FORMATS)}")
    if not os.path.isdir(os.path.dirname(path) or "."):
        raise UsageError(f"the folder of {show(path)} does not exist; create it first")
    extra.matplotlib("figure")


def draw(results: Sequence[Series], path: str) -> None:
    figure = extra.matplotlib("figure").Figure(figsize=(12, 8), layout="constrained")
    rows = list(dict.fromkeys(series.code for series in results))
    grid = figure.add_gridspec(len(rows), len(_THEOREMS))
    bits = [trial.bits for series in results for trial in series.trials]
    for series in results:
        axes = figure.add_subplot(grid[rows.index(series.code), _THEOREMS[series.scheme] - 1])
        _panel(axes, series, min(bits) / 1.4, max(bits) * 1.4)
    # The last code is not linear, which leaves its cells for `sum` and `parity` free.
    key = figure.add_subplot(grid[-1, 2:])
    key.axis("off")
    key.legend(*figure.axes[0].get_legend_handles_labels(), loc="center", frameon=False)
    figure.supxlabel("bits kept by the host under test")
    figure.supylabel("pass rate over all n points (logarithmic above 0.001)")
    figure.savefig(path, dpi=80)


def _panel(axes: Any, series: Series, left: float, right: float) -> None:
    for keeps, (label, style, colour) in _MARKS.items():
        points = [(t.bits, t.pass_rate) for t in series.trials if t.keeps == keeps]
        axes.plot(*zip(*points, strict=True), style, color=colour, markersize=5, label=label)
    label = "ruled out by the theorem, apart from $c_0$"
    axes.fill_between(
        [left, series.bound_bits], series.threshold, 1, color="#d55e00", alpha=0.3, label=label
    )
    axes.axhline(series.floor, color="grey", linestyle=":", label="guessing: 1/q")
    axes.set_xscale("log")
    axes.set_yscale("symlog", linthresh=0.001, linscale=0.3)
    axes.set(xlim=(left, right), ylim=(-0.0004, 1.5))
    axes.set_title(
        f"{series.code}, {series.scheme} (Theorem {_THEOREMS[series.scheme]})\n"
        f"k = {series.k}, n = {series.n}, q = {series.q}",
        fontsize=10,
    )
