"""The spellings of a direction: axes, points of the compass, freedoms and angles."""

import math
import re
from typing import NamedTuple, Self

import numpy as np
from jaxtyping import Float

from jaxmodal._errors import check_choice
from jaxmodal._structures import nodes
from jaxmodal.io._formats.cells import to_number
from jaxmodal.io._words import fold, label_point

DIRECTIONS = nodes.DIRECTIONS

# East is x and north is y. For a wind turbine, fore-aft and flap are x.
_WORDS = {"ew": "x", "ns": "y", "ud": "z", "fa": "x", "ss": "y", "flap": "x", "lag": "y"}
_WORDS |= {"twist": "rz", "torsion": "rz", "torsional": "rz"}
_HYPHENATED = re.compile(r"\b(?:[ns][-/][ns]|[ew][-/][ew]|u[-/]d|f-a)\b")
_COMPASS = dict(zip(("e", "ne", "n", "nw", "w", "sw", "s", "se"), range(0, 360, 45), strict=True))
_COMPASS |= {"we": 180, "sn": 270}
_VECTOR = re.compile(r"\({0}, {0}, {0}\)".format(r"(-?[01](?:\.\d+)?|-?\d(?:\.\d+)?e-0\d)"))
_VERTICAL = {"up": 1, "u": 1, "v": 1, "vert": 1, "vertical": 1, "down": -1, "du": -1}
# What says nothing of the line, as in "Global X", "Ax" and the seismic channel "HNE".
_FILLERS = re.compile(
    r"-?\b(?:dir|direction|axis)\b|\b(?:global|pos|positive)\b|deg(?:rees?)?|°"
    r"|\bacc(?:el(?:eration)?)?|\ba(?=[xyz]\b)|\b[bh][hn](?=[enz]\b)"
)


class Pointing(NamedTuple):
    """The line along which a channel reads, and which way.

    Attributes:
        line: One of `DIRECTIONS`; an angle below 180° from x, such as "30°"; a unit vector, such
            as "(0.6, 0, 0.8)"; or the file's word.
        sign: 1 along that line, and -1 against it.
    """

    line: str
    sign: int = 1

    @property
    def weights(self) -> Float[np.ndarray, "6"] | None:
        """How much it reads of each of `DIRECTIONS`, or None for a word that we do not know."""
        if self.line in DIRECTIONS:
            return self.sign * np.eye(6)[DIRECTIONS.index(self.line)]
        if re.fullmatch(r"[\d.]+(?:e-\d+)?°", self.line) and (angle := to_number(self.line[:-1])):
            turn = math.radians(angle.real)
            return self.sign * np.array([math.cos(turn), math.sin(turn), 0, 0, 0, 0])
        found = _VECTOR.fullmatch(self.line)
        return self.sign * np.array([*map(float, found.groups()), 0, 0, 0]) if found else None


class Frame(NamedTuple):
    """The file's axes that are a building's x and y, and the one that is its height."""

    plan: str
    up: str

    @classmethod
    def up_along(cls, axis: str | None) -> Self:
        """Right-handed, whichever axis is the height."""
        up = checked_axis(axis) or "z"
        return cls({"z": "xy", "x": "yz", "y": "zx"}[up], up)

    def angle(self, pointing: Pointing) -> float | None:
        """In degrees from the building's x, if this is a direction in plan."""
        if (weights := Pointing(pointing.line).weights) is None:
            return None
        x, y, up = (weights[DIRECTIONS.index(axis)] for axis in self.plan + self.up)
        if up or not (x or y):
            return None
        return round(math.degrees(math.atan2(y, x)), 9) % 360 + 180 * (pointing.sign < 0)


def label_of(vector: Float[np.ndarray, "3"]) -> str:
    """The direction of a vector as a cell, which `pointing_of` reads. Zero has none."""
    size = np.abs(vector).max()
    x, y, z = np.where(np.abs(vector) > 1e-5 * size, vector / (size or 1), 0.0)
    if z and (x or y):
        return label_point(np.array([x, y, z]) / math.hypot(x, y, z))
    if x or y:
        return f"{math.degrees(math.atan2(y, x)):.10g} deg"
    return {1: "z", -1: "-z"}.get(z, "")


def unhyphenated(text: str) -> str:
    """Folded text with "n-s" as "ns", so that it is one word."""
    return _HYPHENATED.sub(lambda found: found[0][::2], text)


def direction_of(word: str) -> str | None:
    """One of `DIRECTIONS` for the spellings in headers: X, UX, U1, T1, RZ, UR3, θz, NS, f-a."""
    word = unhyphenated(fold(word))
    found = re.fullmatch(r"(?:(u?r|rot|θ)|u|d|t|disp)?([xyz])|(?:(u?r)|[ut])([123])", word)
    if not found:
        return _WORDS.get(word)
    axis = found[2] or "xyz"[int(found[4]) - 1]
    return f"r{axis}" if found[1] or found[3] else axis


def pointing_of(label: str, numbers: str = "degrees") -> Pointing | None:
    """What a cell such as -X, Y+, North, E-W or 270 says, or None.

    Args:
        numbers: What a number is: "degrees" counter-clockwise from x, "radians" likewise,
            an "azimuth" clockwise from north, or one of the "freedoms" 1 to 6.
    """
    if _VECTOR.fullmatch(label):
        return Pointing(label)
    text = _FILLERS.sub("", fold(label).replace("−", "-"))
    text = re.sub(r"\bneg(?:ative)?\b", "-", text)
    text = re.sub(r"(north|south|east|west)", lambda word: word[0][0], text).strip()
    number = to_number(text.replace(",", "."))
    if isinstance(number, float):
        if numbers == "freedoms":
            return Pointing(DIRECTIONS[int(abs(number)) - 1], 1 if number > 0 else -1)
        turned = {"azimuth": 90 - number, "radians": round(math.fmod(number, 1e6) * 57.29578, 1)}
        return at_angle(turned.get(numbers, number))
    sign = -1 if re.search(r"^\(?-|-\)?$", text) else 1
    word = re.sub(r"[\s()+/_-]", "", text)
    if word in _COMPASS:
        return at_angle(_COMPASS[word] + 180 * (sign < 0))
    if word in _VERTICAL:
        return Pointing("z", sign * _VERTICAL[word])
    return Pointing(line, sign) if (line := direction_of(word)) else None


def at_angle(degrees: float) -> Pointing:
    half_turns, angle = divmod(round(degrees, 6), 180)
    return Pointing({0.0: "x", 90.0: "y"}.get(angle, f"{angle:g}°"), -1 if half_turns % 2 else 1)


def are_freedoms(labels: set[str]) -> bool:
    """Whether numbers count the freedoms, as 1, 2 and -3 do. They are then no angles."""
    return all(abs(to_number(label.replace(",", ".")) or 0) in range(1, 7) for label in labels)


def checked_direction(word: str | None) -> str | None:
    """The line that the user means."""
    if word is None:
        return None
    found = pointing_of(str(word), "freedoms" if are_freedoms({str(word)}) else "degrees")
    if found is None or fold(str(word)) in ("up", "down", "u"):  # a line has no way
        check_choice("direction", word, DIRECTIONS)
    return found.line if found else word


def checked_axis(word: str | None) -> str | None:
    if word is None:
        return None
    found = direction_of(str(word)) or str(word)
    check_choice("axis", found, DIRECTIONS[:3])
    return found
