"""Where sensors should go."""

import re
from itertools import combinations

import numpy as np
import pytest
from scipy.linalg import block_diag
from typer.testing import CliRunner

import jaxmodal as jm
from experiments import compare_layouts
from jaxmodal._analysis.sensor_search import Belief, Choice, choose
from jaxmodal._cli.app import app


def test_no_exchange_of_one_sensor_lowers_the_variance_that_dense_conditioning_finds():
    x = np.linspace(0, 1, 12)
    kernel = np.exp(-((x[:, None] - x) ** 2) / 0.05) * np.outer(x, x)
    covariance = np.kron([[1, 0.6], [0.6, 2]], kernel)
    mean, noise, weights = np.stack([x, np.sin(4 * x)]), np.array([0.05, 0.4]), 2 - x
    across = block_diag(*(np.eye(12) - np.outer(m, weights * m) / (weights @ m**2) for m in mean))

    def variance(chosen):
        rows = np.append(chosen, np.add(chosen, 12))
        observed = covariance[np.ix_(rows, rows)] + np.diag(np.repeat(noise**2, len(chosen)))
        left = covariance - covariance[:, rows] @ np.linalg.solve(observed, covariance[rows])
        return np.diag(across @ left @ across.T) @ np.tile(weights, 2)

    belief = Belief(mean, covariance.reshape(2, 12, 2, 12), np.eye(12), weights, noise)
    gain = belief.gains()[7]
    assert variance([3]) - variance([7]) == pytest.approx(gain - belief.gains()[3])
    found = choose([belief], kept=1, count=4, exchange=True)
    assert found[0] == 0 and belief.variance(found) == pytest.approx(variance(found))
    as_matrix = Belief(mean, covariance.reshape(2, 12, 2, 12), np.eye(12), np.diag(weights), noise)
    gain = Choice([as_matrix], 12, 1, found).gain()
    assert gain == pytest.approx(1 - np.sqrt(variance(found) / variance([0])))
    neighbours = [[0, *x] for x in combinations(range(1, 12), 3) if len(set(x) & set(found)) >= 2]
    assert variance(found) == pytest.approx(min(map(variance, neighbours)), rel=1e-4)


def test_kept_sensors_stay_and_forbidden_stations_stay_empty(paper):
    free = jm.place_sensors(paper.structure, 5, 5)
    assert (np.diff(free) > 0).all()
    assert np.isin(free, paper.structure.heights[1:]).all()
    chosen = jm.place_sensors(paper.structure, 5, 5, keep=[20.5, 3], forbid=free)
    assert len(chosen) == 5
    assert {3, 20.5} <= set(chosen)
    assert not set(free) & set(chosen)
    assert jm.place_sensors(paper.structure, 5, 2, keep=[9, 4]).tolist() == [4, 9]
    assert jm.place_sensors(paper.structure, 5, 53, noise=0).tolist() == list(range(1, 54))


def test_it_beats_the_median_random_layout(capsys, tmp_path):
    figure = tmp_path / "layouts.png"
    compare_layouts.main(["--draws=10", "--layouts=15", f"--figure={figure}", "--kinds"])
    assert float(capsys.readouterr().out.splitlines()[2].split("|")[-2]) < 1
    assert figure.stat().st_size


def test_effective_independence_keeps_the_rows_that_span_the_model():
    model = np.array([[1, 0], [0.1, 0.1], [0, 1], [0.2, 0]])
    assert compare_layouts.effective_independence(model, 2).tolist() == [0, 2]


def test_the_command_prints_the_same_heights(paper):
    arguments = "place-sensors --floors 53 --modes 5 --count 4 --keep 10 --forbid 52,53 --noise 5%"
    run = CliRunner().invoke(app, arguments)
    header, *rows = run.stdout.splitlines()
    assert re.search(r"expected gain: [1-9]\d% less error .* kept sensors alone", run.stderr)
    expected = jm.place_sensors(paper.structure, 5, 4, keep=10, forbid=[52, 53], noise="5%")
    assert header == "height,sensor"
    assert rows == [f"{height:g},{'kept' if height == 10 else 'new'}" for height in expected]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"modes": 0}, "modes must be a whole number"),
        ({"modes": 51}, "above the limit of 50"),
        ({"count": 5}, "only 4 stations"),
        ({"keep": [1, 2, 3]}, "includes the 3 sensors to keep"),
        ({"keep": [9]}, "beyond the structure"),
        ({"keep": [2], "forbid": [2]}, "height 2 is both kept and forbidden"),
        ({"forbid": [2.4]}, "no station at the forbidden height 2.4; the nearest is at 2"),
        ({"noise": "-1%"}, "0 or more"),
        ({"noise": "loud"}, "noise must be"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(jm.InputError, match=message):
        jm.place_sensors(jm.Structure.uniform(4), **({"modes": 1, "count": 2} | options))
