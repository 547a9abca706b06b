"""The true structures of a study. All that depends on their kind is in this folder.

A `Source` builds or reads one, and leaves arrays, which the study's folder keeps. A `Truth` is
those arrays at work.
"""

from itertools import product
from pathlib import Path

import jax
import numpy as np

from jaxmodal._errors import InputError, as_numbers
from jaxmodal._methods.registry import method_for
from jaxmodal._structures.base import AnyStructure
from jaxmodal.study._code import Code, describe, importable
from jaxmodal.study._draws import member_random
from jaxmodal.study._parse import Entry
from jaxmodal.study._settings import Settings, StructureSettings, under_keys
from jaxmodal.study._truths.base import Arrays, Layout, Source, Truth, Variant, pass_on, under
from jaxmodal.study._truths.building import BuildingSource, BuildingTruth
from jaxmodal.study._truths.line import LineSource, LineTruth
from jaxmodal.study._truths.model import ModelSource, ModelTruth
from jaxmodal.study._values import STORED_ARRAY, function_name

__all__ = ["Arrays", "Layout", "Truth", "Variant", "as_truth", "make_truths", "variants_of"]

_KEYS_OF_ALL = ("name", "truth", "frequencies", "assumed_mass", "model", "sensors")


def variants_of(settings: Settings) -> list[Variant]:
    """Every true structure, in the order by which stored chunks refer to them."""
    names = [_name(given, index) for index, given in enumerate(settings.structure)]
    variants = []
    for index, (name, given) in enumerate(zip(names, settings.structure, strict=True)):
        name = f"{name} #{index + 1}" if names.count(name) > 1 else name
        sensors = given.sensors or settings.sensors or []
        for damage in product(*(product(x.floor, x.loss) for x in given.damage or [])):
            draws = range(given.count) if given.count else [None]
            variants += [Variant(name, given, damage, sensors, draw) for draw in draws]
    return sorted(variants, key=lambda x: x.draw or 0)  # so that a population grows at the end


def as_truth(variant: Variant, arrays: Arrays) -> Truth:
    """The kind of truth that these stored arrays hold."""
    kind = ModelTruth if "gauge" in arrays else BuildingTruth if "inertia" in arrays else LineTruth
    drawn = arrays.get("supports")
    supports = variant.given.supports if drawn is None else drawn.tobytes().decode()
    return kind(supports, variant.sensors, arrays)


def make_truths(
    settings: Settings, entries: list[Entry], draws: list[Code], folder: Path
) -> list[Truth]:
    """Build, read or draw each one. `draws` has the function of each population, in order."""
    code = dict(zip((id(x) for x in settings.structure if x.count), draws, strict=True))
    truths = []
    for variant in variants_of(settings):
        if variant.draw is None:
            truths.append(_make_truth(variant, settings, entries, folder))
            continue
        with under(f"structure.draw: draw {variant.draw} of {variant.name!r}"):
            given = _drawn(code[id(variant.given)], variant, settings)
            truths.append(_make_truth(variant._replace(given=given), settings, entries, folder))
    return truths


def _drawn(code: Code, variant: Variant, settings: Settings) -> StructureSettings:
    """The `[structure]` table that states what the user's function gives."""
    function, modules = code.unpack()
    try:
        with importable(modules), jax.enable_x64(True):
            drawn = function(member_random(settings.seed, variant.draw or 0))
    except (Exception, SystemExit) as error:
        raise InputError(describe(error)) from error
    is_listed = isinstance(drawn, tuple | list) and len(drawn) in (2, 3)
    if not is_listed or not isinstance(drawn[0], AnyStructure):
        raise InputError(
            f"expected (structure, truth) or (structure, truth, frequencies), not {drawn!r:.60}"
        )
    table = under_keys({"mass": drawn[0]}) | {"truth": as_numbers("its truth", drawn[1])}
    if settings.frequency_error is not None:
        hertz = as_numbers("its frequencies", drawn[2]) if len(drawn) == 3 else np.empty(0)
        if hertz.ndim != 1 or len(hertz) < settings.modes or (hertz <= 0).any():
            raise InputError(
                f"frequency_error needs (structure, truth, frequencies), with {settings.modes} "
                "positive frequencies in Hz"
            )
        table["frequencies"] = hertz.tolist()
    return variant.given.model_copy(update=table | {"draw": None, "count": None})


def _make_truth(variant: Variant, settings: Settings, entries: list[Entry], folder: Path) -> Truth:
    """Also checks the study on it. Paths start at `folder`."""
    given, count = variant.given, settings.modes
    source = _kind_of(given, settings)(variant, count, folder)
    shapes, numbers, _ = source.modes
    if len(numbers) < count:
        origin = given.truth if isinstance(given.truth, str) else "structure.truth"
        raise InputError(f"modes is {count}, but {origin} has {len(numbers)}")
    for entry in entries:
        if "method" not in entry.pieces:
            with under("methods"):
                method_for(source.structure, entry.choices["method"])
    # Their order is part of the digest of stored studies.
    arrays = source.structure_arrays()
    arrays |= {"truth": shapes[..., :count], "mode_numbers": numbers[:count]}
    arrays |= _models(source, settings, entries) | source.assumed_arrays()
    arrays |= _frequencies(source, settings)
    if variant.draw is not None:  # as bytes, since every stored array holds numbers
        arrays["supports"] = np.frombuffer(given.supports.encode(), np.uint8)
    with under("sensors"):
        truth = as_truth(variant, arrays | source.layout_arrays())
        for layout in truth.layouts:
            _check_layout(source, truth, layout)
    return truth


def _name(given: StructureSettings, index: int) -> str:
    if given.name or given.floors or given.count:
        return given.name or function_name(given.draw) or f"{given.floors} floors"
    files = (x for x in (given.truth, given.stiffness) if isinstance(x, str) and x != STORED_ARRAY)
    return next(files, f"structure {index + 1}")


def _kind_of(given: StructureSettings, settings: Settings) -> type[Source]:
    """Also refuses any key that has no meaning for it."""
    kinds: tuple[type[Source], ...] = LineSource, BuildingSource, ModelSource
    kind = kinds[2 if given.stiffness is not None else 1 if given.building is not None else 0]
    for key in given.stated:
        if key not in (*_KEYS_OF_ALL, *kind.keys):
            takers = " or ".join(other.called for other in kinds if key in other.keys)
            raise InputError(f"structure.{key} is for {takers}, and this is {kind.called}")
    if any(settings.noise_correlation or []) and not kind.has_distances:
        raise InputError(f"noise_correlation needs distances, and {kind.called} has none")
    return kind


def _models(source: Source, settings: Settings, entries: list[Entry]) -> Arrays:
    arrays = {"model": source.modes.shapes[..., :0]}
    if source.given.model is not None:
        arrays["model"] = source.model("structure.model", source.given.model)
    for index, (entry, table) in enumerate(zip(entries, settings.methods, strict=True)):
        if table.model_shapes is not None:
            arrays[f"model_{index}"] = source.model("model_shapes", table.model_shapes)
        elif entry.takes_model and not arrays["model"].size:
            arrays["model"] = source.default_model(entry.name)
    return arrays


def _frequencies(source: Source, settings: Settings) -> Arrays:
    listed, count = source.given.frequencies, settings.modes
    if listed is not None and source.given.truth is None:
        raise InputError("structure.frequencies goes with 'truth'; this structure has its own")
    if settings.frequency_error is None:
        if listed is not None:
            pass_on(["structure.frequencies reach no method; add frequency_error = 0, or more"])
        return {}
    hertz = source.modes.frequencies if listed is None else np.array(listed)
    if hertz is None or len(hertz) < count or np.isnan(hertz[:count]).all():
        raise InputError(
            f"frequency_error needs the true frequencies of {source.variant.name}: list those of "
            f"its {count} modes, in Hz, as structure.frequencies"
        )
    return {"frequencies": hertz[:count]}


def _check_layout(source: Source, truth: Truth, layout: Layout) -> None:
    structure = source.structure
    sensors = structure.locate(truth.places(layout))
    is_held = (structure.fixed.ravel()[sensors.freedoms] | (sensors.weights == 0)).all(axis=1)
    for name in sensors.names[is_held][:1]:
        raise InputError(f"{name.removeprefix('height ')} is a fixed support, where nothing moves")
    if spot := structure.blind_spot(sensors):
        pass_on([f"no sensor of the layout {truth.layouts[layout]!r} can see {spot}"])
