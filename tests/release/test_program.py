"""A program written against a release still gives what it gave then."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import jaxmodal as jm
from tests.release import program_0_1, program_0_2

RECORDED = json.loads((Path(__file__).parents[1] / "data/release-0.1.json").read_text())
STORED = Path(__file__).parents[1] / "data/release-0.2"
RECORDED_0_2 = json.loads((STORED / "parts.json").read_text())
# A search stops within its tolerance of the optimum, at a place that differs by processor.
SEARCHED = {"expanding", "commands"}
ESTIMATES = (
    "mean",
    "std",
    "drift",
    "drift_std",
    "beam_weight",
    "orthogonality",
    "orthogonality_error",
)


def beyond_the_band(now, then, place):
    """The estimates of "beam" and "model" may move within their released bands."""
    for name, band in (("mean", "std"), ("drift", "drift_std")):
        if name in then:
            moved = np.abs(np.subtract(now[name], then[name]))
            if (moved > 1.96 * np.array(then[band]) + 1e-9).any():
                yield f"{place}/{name} has left its band"


def differences(now, then, tolerance, place=""):
    """Where the two differ. A dictionary may have gained keys."""
    if isinstance(then, dict) and isinstance(now, dict):
        if then.get("method") in ("beam", "model") and "mean" in then:
            yield from beyond_the_band(now, then, place)
            then = {key: x for key, x in then.items() if key not in ESTIMATES}
        if place == "/demo":  # a table of beam's shapes
            modes = [x for x in then if f"{x}_std" in then]
            for x in modes:
                pair = ({"mean": y[x], "std": y[f"{x}_std"]} for y in (now, then))
                yield from beyond_the_band(*pair, f"{place}/{x}")
            then = {"height": then["height"]}
        for key in then:
            yield from differences(now.get(key, "absent"), then[key], tolerance, f"{place}/{key}")
    elif isinstance(then, list) and isinstance(now, list) and len(now) == len(then):
        for index, pair in enumerate(zip(now, then, strict=True)):
            yield from differences(*pair, tolerance, f"{place}[{index}]")
    elif isinstance(then, float):
        if now != pytest.approx(then, rel=tolerance, abs=tolerance / 100, nan_ok=True):
            yield f"{place}: {now}, was {then}"
    elif now != then:
        yield f"{place}: {now!r}, was {then!r}"


@pytest.mark.parametrize("part", program_0_1.PARTS, ids=lambda part: part.__name__)
def test_release_0_1(part, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    tolerance = 1e-3 if part.__name__ in SEARCHED else 1e-6
    now = program_0_1.results_of(part)
    assert list(differences(now, RECORDED[part.__name__], tolerance)) == []


@pytest.mark.parametrize("part", program_0_2.PARTS, ids=lambda part: part.__name__)
def test_release_0_2(part):
    now = program_0_2.results_of(part)
    assert list(differences(now, RECORDED_0_2[part.__name__], 1e-3)) == []


@pytest.mark.parametrize("suffix", ["json", "npz", "mat"])
@pytest.mark.parametrize("kind", ["line", "building"])
def test_results_of_release_0_2_open_whole(kind, suffix):
    result, then = jm.io.read_result(STORED / f"{kind}.{suffix}"), RECORDED_0_2["estimates"][kind]
    for name in ("mean", "std", "drift", "sensor_gains", *["drift_std"] * (kind == "building")):
        np.testing.assert_allclose(getattr(result, name), then[name], rtol=1e-7, atol=1e-12)
    assert result.posterior is None


def test_a_study_of_release_0_2_opens_and_says_when_it_would_mix_two_beams(tmp_path):
    folder = shutil.copytree(STORED / "study", tmp_path / "study")
    stored = jm.study.load(folder).mac
    jm.study.run(program_0_2.STUDY, folder, workers=1)
    with pytest.warns(jm.ModalWarning, match="another version of 'beam'"):
        jm.study.replay(folder, 0, 0)
    jm.study.replay(folder, 0, 1)
    for count in (3, 4):
        with pytest.warns(jm.ModalWarning, match="'beam' come from another version"):
            jm.study.run(program_0_2.STUDY | {"realizations": count}, folder, workers=1)
    grown = jm.study.load(folder)
    assert np.array_equal(grown.mac[:, :2], stored)
    assert grown.structure.mass_is_given is False


def test_the_comparison_sees_changes_and_allows_additions():
    then = {"a": [1.0, "x"], "b": None}
    assert not list(differences(then | {"c": 1}, then, 1e-6))
    assert len(list(differences({"a": [1.001, "y"]}, then, 1e-6))) == 3
    then = {"method": "beam", "mean": [1.0], "std": [0.1]}
    assert not list(differences(then | {"mean": [1.1], "std": [0.2]}, then, 1e-6))
    assert list(differences(then | {"mean": [1.3]}, then, 1e-6))


@pytest.mark.parametrize("suffix", ["json", "mat", "npz"])
def test_format_3_stays_readable_with_its_posterior(suffix):
    """The first two are of a user's physics on a line, and the last is of "beam" on a building."""
    result = jm.io.read_result(STORED.parent / f"result-format-3.{suffix}")
    draws = result.draws(1000)
    assert (abs(draws.mean(axis=0) - result.mean) <= 0.2 * result.std).all()
    np.testing.assert_allclose(draws.std(axis=0), result.std, rtol=0.2)
    assert result.drift_std.shape == result.drift.shape
