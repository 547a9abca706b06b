"""Figures 1 to 3 of the paper, for the draw whose CONS-SOGP mean MAC is the median."""

import jax
import numpy as np
from matplotlib.figure import Figure

import jaxmodal as jm
from experiments.example import (
    MODES,
    NOISE,
    SENSORS,
    TOWER,
    TRUTH,
    arguments,
    expand,
    macs,
    measure,
)


def likelihood_figure(shapes: np.ndarray, sogp: jm.Expansion, coupled: jm.Expansion) -> Figure:
    """Figure 2: Eq. 10 against β, with γ held at the CONS-SOGP value."""
    betas = np.geomspace(0.02, 1.5, 300)
    thetas = np.stack(np.broadcast_arrays(coupled.hyperparameters[:, 0], betas[:, None]), axis=-1)
    problem = jm.make_problem(TOWER, SENSORS, shapes, NOISE)
    curves = np.asarray(jax.vmap(jm.nlml, (0, None))(np.log(thetas), problem))

    figure = Figure(figsize=(10, 2.9), layout="constrained")
    for mode, panel in enumerate(figure.subplots(1, 5)):
        curve = curves[:, mode]
        panel.semilogx(betas, curve, color="#0072B2")
        for result, style, name in ((sogp, "ks", "SOGP's β"), (coupled, "C3o", "CONS-SOGP's β")):
            beta = result.hyperparameters[mode, 1]
            panel.plot(beta, np.interp(beta, betas, curve), style, markersize=5, label=name)
        panel.set(title=MODES[mode], xlabel="β", ylim=(curve.min() - 1, curve.min() + 14))
        panel.set_xticks([0.02, 0.1, 0.4, 1.5], ["0.02", "0.1", "0.4", "1.5"])
        panel.spines[["top", "right"]].set_visible(False)
    figure.axes[0].set_ylabel("NLML")
    figure.legend(
        *panel.get_legend_handles_labels(), loc="outside lower center", ncols=2, frameon=False
    )
    return figure


def main() -> None:
    options = arguments(__doc__, draws=1001)
    jax.config.update("jax_enable_x64", True)
    draws = measure(options.draws)
    batch = expand(draws)
    median = np.argsort(macs(batch).mean(axis=1))[options.draws // 2]
    sogp, coupled = expand(draws[median], method="sogp"), batch[median]
    print(f"Draw {median} of {options.draws}. MAC per mode:")
    print(f"SOGP {macs(sogp).round(3)}, CONS-SOGP {macs(coupled).round(3)}\n")
    figures = {
        "figure-1-sogp": sogp.plot(truth=TRUTH, height_label="Floor"),
        "figure-2-nlml": likelihood_figure(draws[median], sogp, coupled),
        "figure-3-cons-sogp": coupled.plot(truth=TRUTH, height_label="Floor"),
    }
    for name, figure in figures.items():
        for extension in ("png", "pdf"):
            jm.plots.save_figure(figure, options.out / f"{name}.{extension}")


if __name__ == "__main__":
    main()
