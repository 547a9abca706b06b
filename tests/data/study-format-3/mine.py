import jaxmodal as jm


def draw(rng):
    return jm.shear_building(12, 3, (rng.integers(1, 12), rng.uniform(0, 0.9)))


def roof(result, truth):
    return result.mean[-1] - truth[-1]
