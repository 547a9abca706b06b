"""The posterior as a mixture of Gaussians, one per explanation: its moments, and draws from it."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, PRNGKeyArray

from jaxmodal._compute.fusion import keep
from jaxmodal._compute.linalg import cholesky, solve_lower
from jaxmodal._compute.small import Array, combined, product, rows_of, sum_over, summed
from jaxmodal._errors import array_library
from jaxmodal._physics.explanation import Explanation
from jaxmodal._physics.laplace import Linearised, precision_of, regress, soft_storeys
from jaxmodal._physics.observation import Layout, Observation
from jaxmodal._physics.prior import System

# Among a node's components: at each node, and then across each step between two anchors.
Blocks = Float[Array, "modes d d places"]


class Component(NamedTuple):
    """One Gaussian. For standard normal w, z is `z + w @ z_root`. It ends with any soft storeys.

    Mode j is then `mean + w @ shared`, plus what the data leave of a part that is its own:
    p - (whiten p + noise) @ gain, for a prior draw p of `own` factors and of the discrepancy.

    Attributes:
        log_gain: What the soft storeys add to the log evidence.
    """

    z: Float[Array, "all"]
    z_root: Float[Array, "white all"]
    mean: Float[Array, "modes freedoms"]
    shared: Float[Array, "modes white freedoms"]
    own: Float[Array, "modes neighbours freedoms"]
    discrepancy: Float[Array, "modes"]
    gain: Float[Array, "modes channels freedoms"]
    whiten: Float[Array, "modes channels channels"]
    whiten_noise: Float[Array, "modes channels channels"]
    log_gain: Float[Array, ""]


class Moments(NamedTuple):
    """Of a component or of the mixture, in the engine's own axes."""

    mean: Float[Array, "modes d nodes"]
    blocks: Blocks
    z: Float[Array, "all"]
    z_variance: Float[Array, "all"]


def component(
    system: System, seen: Observation, at: Linearised, read: Linearised, guess: Explanation
) -> Component:
    """From a linearisation `at` the nodes, and the same as the channels `read` it."""
    regime, size, count = rows_of(system.regimes, guess.regime), system.size, at.slopes.shape[-1]
    spread = jnp.append(regime.spread, jnp.ones(count - size))
    data = regress(system, seen, read, guess.pairing, regime._replace(spread=spread), guess.levels)
    columns = data.columns
    expected, root, log_gain = _posterior_of_z(system, precision_of(data, guess.heeded))

    own, own_read = (data.factor_std[..., None] * x.neighbours for x in (at, read))
    discrepancy = jnp.asarray(system.sizes)[guess.levels]
    cross = product(own_read.mT, own) + discrepancy[:, None, None] ** 2 * seen.cross
    gain = keep(product(data.whiten, keep(cross)))
    # z moves the shape, less what the gain takes back because the sensors would see it.
    moved = keep(spread[:, None] * at.slopes.mT - product(columns[..., :-1].mT, gain))
    shared = keep(jnp.broadcast_to(root, (len(moved), count, count))) @ moved
    mean = product(columns[:, None, :, -1], gain)[:, 0] + combined(expected, moved)
    if at.about is not None:
        mean -= at.slopes[..., :size] @ at.about
    if seen.mirrored is not None:  # the mirror image fits as well, so such motion is only chance
        mean -= (seen.mirrored @ mean.reshape(len(mean), 3, -1)).reshape(mean.shape)
    if system.lumped is not None:
        unresolved = _within_storeys(system, at, (expected**2 + summed(root**2))[size:])
        shared = jnp.concatenate([shared, unresolved], axis=1)
        root = jnp.pad(root, ((0, count - size), (0, 0)))
    whiten_noise = product(data.unblend, seen.whiten_noise[guess.levels, np.arange(len(mean))])
    return Component(
        *(spread * expected, root * spread, keep(mean), keep(shared), own, discrepancy, gain),
        *(data.whiten, whiten_noise, log_gain),
    )


def moments_of(system: System, part: Component) -> Moments:
    """Without the prior variance of the discrepancy, which `mixed` adds for all at once."""
    own, shared, explained = (_blocks(system, x) for x in (part.own, part.shared, part.gain))
    mean = part.mean.reshape(len(part.mean), system.traits.components, -1)
    return Moments(mean, own + shared - explained, part.z, summed(part.z_root**2))


def pooled(
    weights: Float[Array, "components"], means: Float[Array, "components ..."]
) -> tuple[Array, Float[Array, "components ..."]]:
    """A mixture's mean, and a root of the covariance that its components' disagreement adds."""
    xp = array_library(weights, means)
    mean = xp.tensordot(weights, means, 1)
    return mean, (xp.sqrt(weights + 1e-200) * (means - mean).T).T


def mixed(system: System, seen: Observation, kept: Explanation, each: Moments) -> Moments:
    """In the units of the readings. The variance includes the disagreement among components."""
    weights = jnp.exp(kept.log_weight)
    flat = each.mean.reshape(*kept.levels.shape, -1)
    (mean, apart), (z, z_apart) = pooled(weights, flat), pooled(weights, each.z)
    blocks = jnp.tensordot(weights, each.blocks, 1) + _blocks(system, keep(apart.swapaxes(0, 1)))
    power = weights @ jnp.asarray(system.sizes)[kept.levels] ** 2
    blocks += power[:, None, None, None] * system.kernel_blocks
    if seen.unseen is not None:  # motion that no sensor reads is all discrepancy
        blocks += jnp.einsum("mab,bcn,mcd->madn", seen.unseen, system.kernel_blocks[0], seen.unseen)
    scale = seen.scale[:, None, None]
    z_variance = weights @ each.z_variance + summed(z_apart**2)
    mean = mean.reshape(each.mean.shape[1:])
    return Moments(scale * mean, scale[..., None] ** 2 * blocks, z, z_variance)


def draw(
    system: System, layout: Layout, seen: Observation, part: Component, key: PRNGKeyArray
) -> tuple[Float[Array, "all"], Float[Array, "modes d nodes"]]:
    """z, and all the modes with it, by Matheron's rule."""
    (modes, neighbours, _), basis = part.own.shape, system.kernel_root.shape[-1]
    lengths = neighbours, basis, basis, len(layout.reader)
    white = jax.random.normal(key, (len(part.z_root) + modes * sum(lengths),))
    of_z, rest = white[: len(part.z_root)], white[len(part.z_root) :].reshape(modes, -1)
    factors, smooth, unseen, noise = jnp.split(rest, np.cumsum(lengths)[:-1], axis=1)

    def times(matrices: Array, vectors: Array) -> Array:
        return jnp.vecdot(matrices, vectors[:, None])

    prior = times(part.own.mT, factors) + part.discrepancy[:, None] * times(
        system.kernel_root, smooth
    )
    surprise = times(part.whiten, prior @ layout.reader.T) + times(part.whiten_noise, noise)
    shapes = part.mean + of_z @ part.shared + prior - times(part.gain.mT, surprise)
    shapes = shapes.reshape(modes, system.traits.components, -1)
    if seen.unseen is not None:
        shapes += seen.unseen @ times(system.kernel_root, unseen).reshape(shapes.shape)
    return part.z + of_z @ part.z_root, seen.scale[:, None, None] * shapes


def _posterior_of_z(
    system: System, precision: Float[Array, "all+1 all+1"]
) -> tuple[Float[Array, "all"], Float[Array, "all all"], Float[Array, ""]]:
    """Its mean and a root of its covariance, in units of the spread; and `Component.log_gain`."""
    size = system.size
    root = keep(solve_lower(cholesky(precision[:size, :size]), jnp.eye(size)))
    if len(precision) == size + 1:
        return keep(combined(keep(root @ precision[-1, :-1]), root)), root, jnp.zeros(())
    coupling = root @ precision[:size, size:]
    mean, std, log_gain = soft_storeys(coupling, precision[size:, size:], system.soft_chances)
    # z makes up for a soft storey as far as it can.
    with_storey = jnp.hstack([-coupling[:, :-1].T @ root, jnp.eye(len(mean))])
    root = jnp.pad(root, ((0, 0), (0, len(mean))))
    expected = coupling[:, -1] @ root + mean @ with_storey
    return expected, jnp.vstack([root, std[:, None] * with_storey]), log_gain


def _within_storeys(
    system: System, at: Linearised, mean_square: Float[Array, "storeys"]
) -> Float[Array, "modes storeys freedoms"]:
    """The doubt as to which of several real storeys holds the flexibility that they have gained."""
    across, zigzag = jnp.asarray(system.lumped)
    slopes = at.slopes[..., system.size :].reshape(len(at.slopes), -1, *across.T.shape)
    gained = jnp.einsum("mdns,sn->msd", slopes, across) * jnp.sqrt(mean_square)[:, None]
    return (gained[..., None] * zigzag[:, None]).reshape(*gained.shape[:2], -1)


def _blocks(system: System, root: Float[Array, "modes columns freedoms"]) -> Blocks:
    """Those of the covariance of which this is a root."""
    nodes, anchors = root.shape[-1] // system.traits.components, system.traits.anchors
    stride = anchors[1] if len(anchors) > 1 else 0

    def at_nodes(root: Array) -> Array:
        return root.reshape(*root.shape[:-1], -1, nodes)

    def steps(root: Array) -> Array:
        if stride and anchors == tuple(range(0, nodes, stride)):  # slices are far faster
            return at_nodes(root)[..., stride::stride] - at_nodes(root)[..., :-stride:stride]
        return jnp.diff(at_nodes(root)[..., np.array(anchors)])

    def outer(values: Array) -> Array:
        return values[:, None] * values[:, :, None]

    both = sum_over(lambda x: outer(at_nodes(x)), root), sum_over(lambda x: outer(steps(x)), root)
    return jnp.concatenate(keep(both), axis=-1)
