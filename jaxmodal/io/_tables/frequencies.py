"""A mode's frequency however it is stated: in Hz, as a period, in rad/s or as an eigenvalue."""

import math
import re

from jaxmodal.io._words import fold

_KIND = "(?:nat(?:ural)?|eigen|modal|mode|identified|measured|(?:un)?damped){0,2}"
# Matched against a name's letters alone. The keys are the measures.
_NAMES = {
    "rad/s": rf"(?:circ(?:ular)?|angular){_KIND}freq(?:uency)?(?:[ωw]n?|omega)?"
    r"|(?:eigen)?kreisfrequenz|omega[ns]?|ωn?|wn",
    "Hz": rf"{_KIND}freq(?:s|uenc[ye]|uencies|uenz)?(?:fn?)?"
    r"|frecuencia|frequenza|fn|hz|cycles|频率|振動数|частота",
    "s": rf"{_KIND}period[eos]?(?:tn?)?|周期",
    "eigenvalue": r"eigenvalues?",
}
_UNITS = {"hz": "Hz", "khz": "kHz", "rpm": "rpm", "rads": "rad/s", "radsec": "rad/s"}
_NAME_ENDS = rf"(?:in)?({'|'.join(_UNITS)}|s|sec|seconds|cycsec|cps)?"
_SYMBOLS = {"f": r"k?hz", "t": r"s|sec", "w": r"rad\W*s(?:ec)?"}  # which need their unit
_HERTZ = {"Hz": 1.0, "kHz": 1000.0, "rpm": 1 / 60, "rad/s": 1 / math.tau}

NUMBER = r"\d+(?:[.,]\d+)?(?:e[+-]?\d+)?"
_UNIT = r"k?hz|rad/s(?:ec)?|rpm"
_STATED = re.compile(
    r"(?:(?<![^\W\d])(?:natural )?(?P<name>(?:eigen)?freq[a-z]*|period|omega|eigenvalue|[ftω]n?)"
    r"\d{0,3} ?"
    r"(?P<brackets>[(\[][a-z/]+[)\]])? ?(?P<equals>[=:])? ?)?"
    rf"(?<![\d.])(?P<number>{NUMBER}) ?(?P<unit>(?:{_UNIT}|s|sec)\b)?"
)


def measure_of(name: str) -> str | None:
    """What a column, row or variable of this name holds, if it tells a mode's frequency."""
    text = fold(name).replace("_", " ")
    letters = "".join(re.findall(r"[^\W\d]", text))
    symbol = re.fullmatch(r"([ftw])(?: ?n|\d*)\W+(.*?)\W*", text)
    if symbol and re.fullmatch(_SYMBOLS[symbol[1]], symbol[2]):
        return _UNITS.get(re.sub(r"\W", "", symbol[2]), "s")
    for measure, pattern in _NAMES.items():
        if found := re.fullmatch(f"(?:{pattern}){_NAME_ENDS}", letters):
            return _UNITS.get(found[1], measure) if measure in _HERTZ else measure
    return None


def to_hertz(value: float, measure: str) -> float:
    """NaN for a value that is not positive: programs write 0 where they know none."""
    if not 1e-100 < value < 1e100:
        return math.nan
    if measure == "eigenvalue":
        return math.sqrt(value) / math.tau
    return 1 / value if measure == "s" else value * _HERTZ[measure]


def stated_in(text: str) -> tuple[list[float], str]:
    """The frequencies in folded text such as "mode 2 (t = 0.8 s)", and the text without them."""
    found = []

    def taken(match: re.Match[str]) -> str:
        name, unit, is_decimal = match["name"] or "", match["unit"], not match["number"].isdecimal()
        if unit in ("s", "sec"):
            measure = "s" if is_decimal or match["equals"] else None
        elif unit:
            measure = _UNITS[unit.replace("/", "")]
        elif match["equals"] or (len(name) > 2 and is_decimal):
            word = {"f": "freq", "t": "period", "tn": "period"}.get(name, name)
            measure = measure_of(word + (match["brackets"] or ""))
        else:
            measure = None
        if measure is None:
            return match[0]
        found.append(to_hertz(float(match["number"].replace(",", ".")), measure))
        return " "

    rest = _STATED.sub(taken, " ".join(text.split()))
    return found, rest


def hertz_in(label: str, measure: str) -> float:
    """The frequency in a cell, whose own unit wins. NaN if there is none."""
    text = fold(label)
    if re.fullmatch(rf"\+?(?:{NUMBER}|[.,]\d+|\d+\.)", text):
        return to_hertz(float(text.replace(",", ".")), measure)
    found, rest = stated_in(text)
    return found[0] if found and not rest.strip() else math.nan
