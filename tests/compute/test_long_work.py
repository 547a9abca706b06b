"""Work that cannot fit is refused, and long work says how far it is."""

import re
import time

import numpy as np
import pytest

import jaxmodal as jm

TOWER, TRUTH = jm.shear_building(8, 1)
SENSORS = [3, 6, 8]


def test_progress_is_shown_if_asked_for(capsys):
    def slow(*_):
        time.sleep(0.4)
        return TRUTH

    jm.expand(TOWER, SENSORS, TRUTH[SENSORS], 0.01, slow, progress=True)
    assert capsys.readouterr().err == ""
    jm.expand(TOWER, SENSORS, [TRUTH[SENSORS]] * 10, 0.01, slow, progress=True)
    assert re.match(r"realisation \d+ of 10 \(\d+ s\)", capsys.readouterr().err)


def test_a_batch_that_cannot_fit_is_refused():
    tower, shapes = jm.Structure.uniform(100_000), np.ones((2_000_000, 1, 2))
    with pytest.raises(jm.InputError, match=r"2,000,000 realisations would need 12,800\.1 GB"):
        jm.expand(tower, [100_000], shapes, 0.01, "spline")


@pytest.mark.parametrize("method", ["sogp", "beam"])
def test_so_is_a_count_of_draws(method):
    result = jm.expand(TOWER, SENSORS, TRUTH[SENSORS], 0.01, method)
    with pytest.raises(jm.InputError, match=r"draws would need .* take fewer"):
        result.draws(10**12)
    if result.posterior is not None:
        with pytest.raises(jm.InputError, match="draws would need"):
            result.posterior.sample(np.zeros(2, np.uint32), 10**11)
