"""Monte Carlo studies that survive interruption. See docs/studies.md."""

from jaxmodal.study._results import Results, load, replay
from jaxmodal.study._run import run

__all__ = ["Results", "load", "replay", "run"]
