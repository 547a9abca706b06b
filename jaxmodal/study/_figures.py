"""A study's summary against the mode, and against every setting that is swept."""

from collections import defaultdict
from pathlib import Path
from statistics import fmean
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from jaxmodal._results.style import COLORS, figure_of, grid_of_panels, tidy
from jaxmodal.plots import save_figure
from jaxmodal.study._record import AXES

Row = dict[str, Any]
_TITLES = {
    "mac_mean": "Mean MAC",
    "drift_mac_mean": "Mean drift MAC",
    "coverage_95": "Coverage of the 95% band",
    "drift_coverage_mean": "Coverage of the drift's 95% band",
}
_WORDS = {"penalty": "λ", "damage_floor": "damaged floor", "damage_loss": "loss of stiffness"}
_NAMED = ("method", "structure")
_STYLES = [
    marker + line for line, marker in zip(("-", "--", ":", "-.") * 3, "os^dvP*Xph<>", strict=True)
]
_MOST_LINES = 12
_MOST_TICKS = 12
_TICK_CHARACTERS = 36  # that fit side by side under a panel

# The rows of each line, under its (axis, value) pairs.
_Lines = dict[tuple[tuple[str, Any], ...], list[Row]]


def save_figures(rows: list[Row], folder: Path, formats: list[str]) -> None:
    """Write `by_mode.png`, and `by_noise.png` and the like for what is swept."""
    for across in ("mode", *AXES[1:]):
        shown = [row for row in rows if row.get(across) is not None]
        if across == "mode" or _is_swept(shown, across):
            figure = plot_summary(shown, across)
            for suffix in formats:
                save_figure(figure, folder / f"by_{across}.{suffix}")


def plot_summary(rows: list[Row], across: str) -> Figure:
    """A line per combination of the other settings. Values are evenly spaced, as listed."""
    places = list(dict.fromkeys(row[across] for row in rows))
    lines, averaged = _lines(rows, across)
    # The first setting picks the colour, and the others the style.
    hues = list(dict.fromkeys(name[0] for name in lines))
    styles = list(dict.fromkeys(name[1:] for name in lines))
    labels = [", ".join(_label(*setting) for setting in name) for name in lines]
    ticks = list(enumerate(_text(place, 30) for place in places))[:: -(-len(places) // _MOST_TICKS)]
    longest = max(len(text) for _, text in ticks)
    is_crowded = (longest + 1) * len(ticks) > _TICK_CHARACTERS
    slant: dict[str, Any] = {"rotation": 35, "ha": "right"} if is_crowded else {}

    columns = max(1, min(4, 110 // max(map(len, labels))))
    means = [x for x in rows[0] if x.endswith("_mean") or x == "coverage_95"]
    shown = [x for x in means if any(row[x] is not None for row in rows)]
    panels = grid_of_panels(len(shown), 3, (3.2, 3.2), sharey=False)
    figure, tiers = figure_of(panels[0]), -(-len(shown) // 3)
    legend_height = 0.22 * -(-len(lines) // columns)
    figure.set_size_inches(10, 0.6 + legend_height + tiers * (3 + 0.04 * longest * is_crowded))
    for panel, column in zip(panels, shown, strict=True):
        score = column.rpartition("_")[0]
        for index, (name, line) in enumerate(lines.items()):
            points = [[row for row in line if row[across] == x] for x in places]
            y, errors = ([_mean(x, key) for x in points] for key in (column, f"{score}_se"))
            aside = 0.15 * (index - (len(lines) - 1) / 2) / len(lines)  # so that bars stay apart
            lap, hue = divmod(hues.index(name[0]), len(COLORS))
            style = _STYLES[(styles.index(name[1:]) + lap * len(styles)) % len(_STYLES)]
            x = np.arange(len(places)) + aside
            panel.errorbar(
                x, y, errors, fmt=style, color=COLORS[hue], ms=4, elinewidth=0.8, capsize=2
            )
        panel.set_xticks(*zip(*ticks, strict=True), parse_math=False, **slant)
        panel.set(xlabel=_title(across), ylabel=_TITLES.get(column, f"Mean {score}"))
        tidy(panel)
        if score in ("coverage", "drift_coverage"):
            panel.axhline(0.95, color="0.7", linewidth=0.8, zorder=0)
    title = "Bars: ± one standard error"
    if averaged:  # these share their draws, so their errors need not cancel at all
        title = f"Averaged over: {', '.join(map(_word, averaged))}. Bars: ± the mean standard error"
    figure.suptitle(title, fontsize="medium")
    blanks = [" "] * len(labels)  # Matplotlib would drop a name that begins with "_"
    legend = figure.legend(
        [bars[0] for bars in panels[0].containers],
        blanks,
        loc="outside lower center",
        ncols=columns,
        frameon=False,
        fontsize="small",
        handlelength=3,
    )
    for text, label in zip(legend.get_texts(), labels, strict=True):
        text.set(text=label, parse_math=False)
    return figure


def _lines(rows: list[Row], across: str) -> tuple[_Lines, list[str]]:
    """The rows of each line, and the settings that are averaged so that lines stay few."""
    varied = [axis for axis in AXES if axis != across and _is_swept(rows, axis)]
    averaged = [] if across == "mode" else ["mode"]
    while True:
        lines: _Lines = defaultdict(list)
        for row in rows:
            axes = [axis for axis in varied if row[axis] is not None] or ["method"]
            lines[tuple((axis, row[axis]) for axis in axes)].append(row)
        # A mean over methods or penalties would be that of no method at all.
        spare = [axis for axis in varied if axis not in ("method", "penalty")]
        if len(lines) <= _MOST_LINES or not spare:
            return lines, averaged
        varied.remove(spare[-1])
        averaged.append(spare[-1])


def _is_swept(rows: list[Row], axis: str) -> bool:
    """Whether it varies by itself, and not just from one method or structure to the next."""
    seen: dict[Any, set[Any]] = defaultdict(set)
    for row in rows:
        seen[tuple(row.get(x) for x in _NAMED if x != axis)].add(row.get(axis))
    return any(len(values) > 1 for values in seen.values())


def _mean(rows: list[Row], column: str) -> float:
    known = [row[column] for row in rows if row[column] is not None]
    return fmean(known) if known and np.isfinite(known).all() else np.nan


def _word(axis: str) -> str:
    return _WORDS.get(axis, axis.replace("_", " "))


def _title(axis: str) -> str:
    return "Penalty λ" if axis == "penalty" else _word(axis).capitalize()


def _label(axis: str, value: object) -> str:
    return _text(value, 50) if axis in _NAMED else f"{_word(axis)} {_text(value, 50)}"


def _text(value: object, most: int) -> str:
    text = f"{value:g}" if isinstance(value, float) else str(value)
    return text if len(text) <= most else f"{text[: most // 2]}…{text[-(most // 2) :]}"
