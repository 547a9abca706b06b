"""Reference buildings drawn at random. The odds and ranges here are the prior."""

import numpy as np
from jaxtyping import Float

from jaxmodal._physics.axes import turned
from jaxmodal._physics.priors.lines import Beam, Dice, Lines
from jaxmodal._physics.priors.mechanics import FRAME, WALL, Case, Springs, make_case, springs_of
from jaxmodal._physics.priors.mesh import Mesh
from jaxmodal._structures.building import moved_to

Profile = Float[np.ndarray, "planes elements"]

_TWIST = 2  # the plane that resists it
# How far stiffness lies from the centre of mass, in radii of gyration, and the chance of each.
_OFFSETS, _OFFSET_ODDS = (0.05, 0.2, 0.5), (0.4, 0.35, 0.25)


class Buildings(Dice):
    """An endless supply of buildings with the floors and supports of one mesh."""

    def __init__(self, mesh: Mesh) -> None:
        super().__init__(seed=1)
        self._mesh, self._lines, self._spans = mesh, Lines(mesh.grid), np.diff(mesh.grid.nodes)

    def draw(self) -> Case:
        """The next building."""
        is_upright = self._mesh.is_upright
        # A span's stations only sample a mass that is spread between them.
        spread = 1.0 if not is_upright and self._chance(0.5) else 1e-3
        if is_upright and self._chance(0.8):
            planes, extra_mass = self._tuned(self._storeyed()), 0 * self._mesh.grid.mass
            # On isolators or soil, if the supports say so. They are as stiff in every direction.
            planes.direct[:, len(self._spans)] = self._log_between(0.08, 100)
        else:
            beam = self._lines.draw()
            planes, extra_mass = self._tuned(self._like_lines(beam)), beam.extra_mass
        return make_case(self._mesh, planes, spread, extra_mass)._replace(aims=self._aims())

    def _aims(self) -> Float[np.ndarray, "parts planes 3 rows"]:
        """Stand the walls and the frames somewhere in plan, and turn them."""
        mesh, random = self._mesh, self._random
        offset = random.choice(_OFFSETS, p=_OFFSET_ODDS) * (1 if mesh.is_upright else 0.3)
        places = np.zeros((2, len(mesh.strains), 2))
        places += offset * random.standard_normal((2, 1, 2))
        places[FRAME] *= 0.4  # many columns average out
        if self._chance(0.4):
            places[FRAME] = places[WALL]
        # Frames fill each floor's plan. Walls run straight through, under the upper floors.
        places[FRAME, : mesh.elements] += mesh.centres * self._between(0.5, 1)
        places[WALL] += mesh.centres[-mesh.elements // 3 :].mean(axis=0)
        follows_channels = self._chance(0.65 if mesh.is_upright else 0.9)
        angle = np.pi * (random.integers(2) / 2 if follows_channels else random.random())
        return (turned(angle) @ moved_to(places)).transpose(0, 2, 3, 1)

    def _storeyed(self) -> Springs:
        """Walls and frames whose planes share a taper, a podium and their storeys."""
        frame, wall = self._profiles()
        systems = np.array([self._system() for _ in range(3)])
        if self._chance(0.7):
            systems[:] = systems[0]
        shear, framing, is_tube = systems.T[..., None]
        scatter = np.exp(0.4 * self._random.standard_normal((2, 3, 1)))
        shear, framing = shear * scatter[0], framing * scatter[1]
        framing[_TWIST] *= self._log_between(1, 100)  # a closed core twists as a frame shears
        wall = np.where(is_tube, frame, wall)

        direct = np.zeros((3, len(self._mesh.strains)))
        direct[:, : len(self._spans)] = framing * frame * self._spans
        # A node's spring is the halves of the elements on either side, in series.
        flexibility = np.pad(self._spans / wall, ((0, 0), (1, 1)))
        bending = 2 / (flexibility[:, 1:] + flexibility[:, :-1])
        bending[:, -1] = 0
        if self._chance(0.25):  # the base rocks
            bending[:, 0] = 1 / (1 / bending[:, 0] + 1 / self._log_between(2, 50))
        return Springs(bending, shear * wall * self._spans, np.zeros_like(wall), direct)

    def _profiles(self) -> tuple[Profile, Profile]:
        """How the stiffness of the frames, and that of the walls, vary with height."""
        mesh = self._mesh
        taper = np.exp(-self._between(0, 2) * mesh.middles ** self._between(1, 2))
        if self._chance(0.15):  # a podium or a setback that the floors do not show
            taper[mesh.middles < self._between(0.05, 0.8)] *= self._log_between(1.3, 4)
        # A larger floor has more columns, and a taller storey has softer ones.
        area = mesh.squared_radii ** self._between(0.5, 1.3)
        frame = np.tile(taper * area * mesh.storeys ** -self._between(0.5, 2), (3, 1))
        frame[_TWIST] *= mesh.squared_radii
        return frame, np.tile(taper ** self._between(0.3, 1.2), (3, 1))

    def _system(self) -> tuple[float, float, bool]:
        """Beside a bending stiffness of 1: the wall's shear, the frame's, and whether it is a tube.

        A tube stands for any frame whose columns stretch. That is a wall which shears easily.
        """
        if self._chance(0.3):
            return self._log_between(0.05, 5), 0.003, True
        return self._log_between(20, 1e3), self._log_between(0.3, 300), False

    def _like_lines(self, beam: Beam) -> Springs:
        """Planes from the line's population. Twist follows the first, with a box's torsion."""
        beams = [beam, beam if self._chance(0.75) else self._lines.draw(), beam]
        planes = springs_of(self._mesh, beams)
        torsion = self._lowest_eigenvalues(planes)[_TWIST] * self._log_between(0.003, 3)
        planes.direct[_TWIST, : len(self._spans)] += torsion * self._spans
        planes.direct[1:, -1] *= self._chance(0.5)  # a cable may act in the first plane only
        if not self._mesh.is_upright:  # piers give way sideways, and hold twist well
            piers = slice(len(self._spans), -1)
            planes.direct[1:, piers] *= [[self._log_between(0.02, 1)], [self._log_between(1, 30)]]
            if self._chance(0.4):  # girders side by side shear across the deck, as a ladder does
                rigidity = np.median(planes.bending[1]) * np.median(self._spans)
                planes.shear[1] = rigidity * self._log_between(5, 300) * self._spans
        return planes

    def _tuned(self, planes: Springs) -> Springs:
        """The same planes, with first frequencies in likely ratios."""
        normal = self._random.standard_normal
        if self._mesh.is_upright:  # the sways are alike, at times nearly equal, and twist is higher
            apart = normal() * (0.01 if self._chance(0.15) else 0.13)
            log_frequencies = np.array([apart, -apart, 0.3 + 0.35 * normal()])
        else:
            log_frequencies = np.array([0, 0.5 + 0.6 * normal(), 0.5 + 0.5 * normal()])
        factors = np.exp(2 * log_frequencies) / self._lowest_eigenvalues(planes)
        return Springs(*(factors[:, None] * x for x in planes))

    def _lowest_eigenvalues(self, planes: Springs) -> Float[np.ndarray, "planes"]:
        """Of each plane alone, leaving out any motion without strain."""
        mesh = self._mesh
        strains = mesh.strains[:, mesh.grid.free] / np.sqrt(mesh.lengths[mesh.grid.free])
        slopes = strains[: mesh.elements]
        pull = planes.shear[..., None] * slopes
        forces = pull - planes.shear[..., None] * np.linalg.solve(planes.against_rotation(), pull)
        values = np.linalg.eigvalsh(
            slopes.T @ forces + strains.T * planes.direct[:, None] @ strains
        )
        is_elastic = values > 1e-5 * values[:, 2:3]
        return values[np.arange(len(values)), is_elastic.argmax(axis=1)]
