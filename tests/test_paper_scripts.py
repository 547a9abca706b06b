"""Every script of `make paper` runs, at a small size."""

import runpy
import sys
from pathlib import Path

import pytest

EXPERIMENTS = Path(__file__).parents[1] / "experiments"
OUTPUTS = {
    "paper_figures": ["figure-1-sogp.pdf", "figure-2-nlml.png", "figure-3-cons-sogp.png"],
    "paper_starts": ["starts.md"],
    "paper_sweeps": ["against-noise.png", "against-penalty.png", "accuracy.md"],
    "paper_table": ["table-1.md"],
}


@pytest.mark.parametrize(
    "script", sorted(EXPERIMENTS.glob("paper_*.py")), ids=lambda path: path.stem
)
def test_script_writes_its_results(script, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", [script.name, "--draws", "3", "--out", str(tmp_path)])
    runpy.run_path(str(script), run_name="__main__")
    assert all((tmp_path / name).stat().st_size for name in OUTPUTS[script.stem])
    assert "nan" not in capsys.readouterr().out
