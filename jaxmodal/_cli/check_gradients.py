"""`jaxmodal check-gradients`."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from jaxmodal._analysis.gradients.check import GradientCheck

_ROW = "{:<11}{:<22}{:>9}{:>9}{:>12}{:>12}  {}"


def check_gradients(
    cases: Annotated[int, typer.Option(min=1, help="How many random problems to check.")] = 48,
    seed: Annotated[int, typer.Option(min=0, help="The seed of the problems.")] = 0,
    plot: Annotated[
        Path | None, typer.Option(help="Draw finite-difference error against step size here.")
    ] = None,
) -> None:
    """Check the paper's closed-form gradients against autodiff and finite differences.

    Prints each equation's worst relative error, and exits with 1 if any is too large.
    """
    from jaxmodal._analysis.gradients.equations import check_equations

    if plot:
        from jaxmodal._results.figure import check_figure_path, save_figure

        check_figure_path(plot)
    print(
        _ROW.format(
            "equation", "derivative", "reverse", "forward", "differences", "well-cond.", "result"
        )
    )
    passed = True
    for equation, checks in check_equations(cases, seed):
        passed &= all(checks)
        verdict = "ok" if all(checks) else "FAILED"
        label = f"Eq. {equation.label}" if equation.label[0].isdigit() else equation.label
        print(_ROW.format(label, equation.subject, *_worst(checks), verdict), flush=True)
        if equation.label == "14":
            plotted = checks[0]
    print(
        f"Worst of {cases} cases, or of at most 6 for the fit.\nAutodiff must agree to max(1e-9, "
        "100 x epsilon x condition number),\nfinite differences to the root of that. "
        "well-cond.: autodiff, where 1e-9 applies.\ninfer has no closed form: autodiff must agree "
        "with refitting to 1%.",
        file=sys.stderr,
    )
    if plot:
        figure = plotted.plot()
        figure.suptitle("The gradient of Eq. 14")
        save_figure(figure, plot)
    raise typer.Exit(0 if passed else 1)


def _worst(checks: list["GradientCheck"]) -> list[str]:
    import numpy as np

    from jaxmodal._analysis.gradients.check import TOLERANCE

    errors = np.array([(c.reverse, c.forward, c.finite_difference) for c in checks])
    strict = errors[[c.tolerance == TOLERANCE for c in checks], :2]
    return [
        *(f"{x:.1e}" for x in errors.max(axis=0)),
        f"{strict.max():.1e}" if strict.size else "-",
    ]
