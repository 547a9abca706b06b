"""Table 1 of the paper, beside the spread of our hyperparameters over many noise draws."""

import numpy as np

from experiments.example import arguments, expand, measure, report

# (γ, β) of each mode, from Table 1 of arXiv:2605.23101.
PUBLISHED = {
    "sogp": [(2.27, 0.77), (0.99, 0.33), (0.84, 0.03), (0.82, 0.02), (0.82, 0.03)],
    "cons-sogp": [(2.27, 0.42), (0.92, 0.27), (0.88, 0.11), (2.78, 0.23), (1.03, 0.11)],
}
HALF_DIGIT = 0.005  # the paper rounds to two decimals


def compare(published: float, ours: np.ndarray) -> list[str]:
    """A value fits if anything that rounds to it lies in our 5-95% range."""
    low, median, high = np.percentile(ours, [5, 50, 95])
    fits = low - HALF_DIGIT <= published <= high + HALF_DIGIT
    percentile = f"{100 * np.mean(ours < published):.0f}"
    spread = f"{median:.3f} ({low:.3f}-{high:.3f})"
    return [f"{published:.2f}", spread, percentile if fits else f"**{percentile}, no fit**"]


def main() -> None:
    options = arguments(__doc__, draws=10_000)
    rows = []
    for method, table in PUBLISHED.items():
        ours = expand(measure(options.draws), method=method).hyperparameters
        for mode, (gamma, beta) in enumerate(table):
            cells = *compare(gamma, ours[:, mode, 0]), *compare(beta, ours[:, mode, 1])
            rows.append([method.upper(), mode + 1, *cells])
    columns = [c for x in "γβ" for c in (f"Paper's {x}", "Our median (5-95%)", "Percentile")]
    report(options.out / "table-1.md", ["Method", "Mode", *columns], rows)


if __name__ == "__main__":
    main()
