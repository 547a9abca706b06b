"""Every script in experiments/examples runs, at a small size, and draws its figure."""

import runpy
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

SCRIPTS = sorted((Path(__file__).parents[1] / "experiments/examples").glob("*.py"))
SMALL = {
    "move_sensors": {"steps": 1},
    "learn_penalty": {"steps": 1},
    "own_method": {"rivals": ["spline"]},
}


@pytest.mark.parametrize("script", SCRIPTS, ids=lambda path: path.stem)
def test_example(script, tmp_path, capsys):
    plt.switch_backend("agg")
    found = runpy.run_path(str(script))["main"](draws=1, out=tmp_path, **SMALL.get(script.stem, {}))
    if script.stem == "own_physics":
        own, general = found
        assert own.log_evidence > general.log_evidence
        assert abs(own.z_mean[2] + 1.5) < 2 * own.z_std[2] < 1
    plt.close("all")
    assert (tmp_path / f"{script.stem.replace('_', '-')}.png").stat().st_size
    assert "nan" not in capsys.readouterr().out.replace("coverage nan", "")
    assert script.name in (script.parents[2] / "docs/examples.md").read_text("utf-8")
