"""A study's random errors. Stored studies are resumed and replayed from these: never change one.

Each is a function of the seed, the realisation and the place, so all combinations share them.
"""

import zlib
from collections import Counter
from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, UInt32

from jaxmodal._compute.chunks import chunk_size, map_chunks
from jaxmodal._compute.lanes import compiled, platform
from jaxmodal._methods.linear import product

_DRAWS_AT_ONCE = 1024
_VALUES_AT_ONCE = 2**22
# Independent streams. The numbers below each count sensors that share a place.
_NOISE, _GAINS, _MASS, _FREQUENCIES = 0, 1 << 20, 2 << 20, 3 << 20

Errors = Float[np.ndarray, "realizations sensors modes"]
Place = float | tuple[float, ...]  # a height or a row; or a channel's height, x, y and angle


def member_random(seed: int, draw: int) -> np.random.Generator:
    """What a population's structure is drawn with, whatever the number of others."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(draw, 0)))


def member_seed(seed: int, draw: int | None) -> int:
    """The seed of a structure's errors. Those of a population must be independent of each other."""
    if draw is None:
        return seed
    return int(np.random.SeedSequence(seed, spawn_key=(draw, 1)).generate_state(1, "u8")[0]) >> 1


def standard_noise(
    seed: int, indices: np.ndarray, sensors: Sequence[Place], modes: int, stream: int = _NOISE
) -> Errors:
    """Unit normals keyed by seed, realisation and place, so that layouts share their draws."""
    seen: Counter[int] = Counter()
    names = np.empty((len(sensors), 2), dtype=np.uint32)
    for row, place in enumerate(_keys(sensors)):
        names[row] = place, stream + seen[place]
        seen[place] += 1
    draw = compiled(_draw, platform(), "modes")

    def draw_chunk(chunk: np.ndarray, _: int) -> Array:
        with jax.enable_x64(True), jax.threefry_partitionable(True):
            return draw(jax.random.key(seed, impl="threefry2x32"), chunk, names, modes)

    size = chunk_size(_VALUES_AT_ONCE, len(names) * modes, _DRAWS_AT_ONCE)
    return map_chunks(draw_chunk, indices.astype(np.uint32), size)


def noise_along_a_line(
    seed: int, indices: np.ndarray, places: Sequence[float], modes: int, length: float
) -> Errors:
    """Unit normals at ascending places, with the correlation exp(-distance / length)."""
    noise = standard_noise(seed, indices, places, modes)
    for row, kept in enumerate(np.exp(-np.diff(places) / length), start=1):
        noise[:, row] = kept * noise[:, row - 1] + np.sqrt(1 - kept**2) * noise[:, row]
    return noise


def correlated_noise(
    seed: int,
    indices: np.ndarray,
    places: Sequence[Place],
    modes: int,
    correlation: Float[np.ndarray, "places places"],
) -> Errors:
    """Unit normals with any correlation, by its symmetric root, which is unique."""
    sizes, directions = np.linalg.eigh(correlation)
    root = directions * np.sqrt(np.where(sizes > 1e-12, sizes, 0)) @ directions.T
    white = standard_noise(seed, indices, places, modes).swapaxes(0, 1)
    return product(root, white.reshape(len(places), -1)).reshape(white.shape).swapaxes(0, 1)


def sensor_gains(
    seed: int, indices: np.ndarray, sensors: Sequence[Place], error: float
) -> Float[np.ndarray, "realizations sensors 1"]:
    """Normal about 1, and the same for all of a sensor's modes."""
    return 1 + error * standard_noise(seed, indices, sensors, 1, _GAINS)


def mass_factors(seed: int, freedoms: int, error: float) -> Float[np.ndarray, "freedoms"]:
    """Log-normal about 1, and the same in every realisation."""
    return np.exp(error * standard_noise(seed, np.zeros(1), range(freedoms), 1, _MASS).ravel())


def frequency_factors(
    seed: int, indices: np.ndarray, modes: int, error: float
) -> Float[np.ndarray, "realizations modes"]:
    """Log-normal about 1, and the same for every layout."""
    return np.exp(error * standard_noise(seed, indices, [0], modes, _FREQUENCIES)[:, 0])


def _keys(places: Sequence[Place]) -> list[int]:
    """32 bits for each."""
    rounded = np.array(places, dtype="<f4")
    if rounded.ndim == 1:
        return rounded.view("<u4").tolist()
    return [zlib.crc32(place.tobytes()) for place in rounded]


def _draw(
    key: Array,
    indices: UInt32[Array, "realizations"],
    names: UInt32[Array, "sensors 2"],
    modes: int,
) -> Float[Array, "realizations sensors modes"]:
    def at_sensor(index: Array, name: Array) -> Float[Array, "modes"]:
        own_key = key
        for part in (index, *name):
            own_key = jax.random.fold_in(own_key, part)
        return jax.random.normal(own_key, (modes,), jnp.float64)

    return jax.vmap(jax.vmap(at_sensor, (None, 0)), (0, None))(indices, names)
