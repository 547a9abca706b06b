"""Accuracy, coverage and collapse per mode, against the noise level and against λ."""

import numpy as np
from matplotlib.figure import Figure

import jaxmodal as jm
from experiments.example import MODES, NOISE, TRUTH, arguments, expand, macs, measure, report

NOISES = (0.001, 0.002, 0.005, 0.01, 0.02, 0.05)
PENALTIES = (1, 10, 100, 300, 1000, 3000, 10_000, 100_000)
METHODS = {
    "SOGP": {"method": "sogp"},
    "CONS-SOGP, λ = 1000": {"penalty": 1000},
    "CONS-SOGP, λ = auto": {"penalty": "auto"},
}
COLORS = ("#0072B2", "#D55E00", "#009E73")
COLLAPSED = 0.05  # a β this small is about a quarter of the sensor spacing

Scores = dict[str, np.ndarray]


def score(draws: int, noise: float, **options: object) -> Scores:
    """Each measure's mean over the draws, per mode."""
    result = expand(measure(draws, noise), noise, **options)
    true_drift = np.diff(TRUTH, axis=0)
    drift_error = np.linalg.norm(result.drift - true_drift, axis=1)
    return {
        "MAC": macs(result).mean(axis=0),
        "Relative drift error": drift_error.mean(axis=0) / np.linalg.norm(true_drift, axis=0),
        "95% coverage": jm.coverage(result.mean, result.std, TRUTH).mean(axis=0),
        "Share collapsed": np.mean(result.hyperparameters[..., 1] < COLLAPSED, axis=0),
    }


def sweep_figure(label: str, values: tuple[float, ...], lines: dict[str, list[Scores]]) -> Figure:
    """A row per measure and a column per mode."""
    figure = Figure(figsize=(10, 8), layout="constrained")
    grid = figure.subplots(4, 5, sharex=True, sharey="row")
    for (name, sweep), color in zip(lines.items(), COLORS, strict=True):
        style = "--" if sweep[0] is sweep[-1] else "o-"
        for panels, measure_name in zip(grid, sweep[0], strict=True):
            panels[0].set_ylabel(measure_name)
            for mode, panel in enumerate(panels):
                curve = [scores[measure_name][mode] for scores in sweep]
                panel.semilogx(values, curve, style, color=color, markersize=3, label=name)
                panel.spines[["top", "right"]].set_visible(False)
    for column, title in zip(grid.T, MODES, strict=True):
        column[0].set_title(title)
        column[2].axhline(0.95, color="0.7", linewidth=0.8, zorder=0)
        column[-1].set_xlabel(label)
    figure.legend(
        *grid[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False
    )
    return figure


def main() -> None:
    options = arguments(__doc__, draws=10_000)
    by_noise = {
        name: [score(options.draws, noise, **method) for noise in NOISES]
        for name, method in METHODS.items()
    }
    sogp, _, auto = (sweep[NOISES.index(NOISE)] for sweep in by_noise.values())
    by_penalty = {
        "SOGP": [sogp] * len(PENALTIES),
        "CONS-SOGP": [score(options.draws, NOISE, penalty=penalty) for penalty in PENALTIES],
        "CONS-SOGP, λ = auto": [auto] * len(PENALTIES),
    }
    for name, figure in {
        "against-noise": sweep_figure("Noise σ", NOISES, by_noise),
        "against-penalty": sweep_figure("Penalty λ", PENALTIES, by_penalty),
    }.items():
        jm.plots.save_figure(figure, options.out / f"{name}.png")
    rows = [
        [measure_name, noise, name, *(f"{x:.3f}" for x in sweep[NOISES.index(noise)][measure_name])]
        for measure_name in sogp
        for noise in (NOISE, 0.005)
        for name, sweep in by_noise.items()
    ]
    report(options.out / "accuracy.md", ["Measure", "σ", "Method", *MODES], rows)


if __name__ == "__main__":
    main()
