"""The keys of a study. Checking them reads no file and runs no code."""

import json
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self, TypeVar

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainSerializer,
    PlainValidator,
    WrapSerializer,
    model_serializer,
    model_validator,
)

from jaxmodal._compute.solvers.batch import SOLVERS
from jaxmodal._errors import as_numbers, check_choice
from jaxmodal._gp.kernel_choice import KERNELS
from jaxmodal._limits import MAX_MODES, MAX_STATIONS
from jaxmodal._methods.method import is_own, name_of
from jaxmodal._methods.registry import METHODS
from jaxmodal._structures.building import Building
from jaxmodal._structures.line import FIXED_STATIONS, Structure
from jaxmodal._structures.model import Model
from jaxmodal.study._values import (
    STORED_ARRAY,
    distinct,
    function_name,
    is_code,
    parse_layouts,
    parse_penalty,
    parse_piece,
    parse_score,
    parse_share,
    parse_sizes,
)

# The keys that hold a file's name or an array. A folder keeps their numbers.
DATA_KEYS = (
    *("truth", "heights", "mass", "assumed_mass", "model", "model_shapes"),
    *("building", "stiffness", "assumed_stiffness", "dofs"),
)
_OF_A_POPULATION = (
    "name",
    "draw",
    "count",
    "sensors",
    "model",
    "assumed_mass",
    "assumed_stiffness",
)
OF_ANY_METHOD = ("name", "method", "frequencies")


def _one_of(name: str, choices: Mapping[str, Any]) -> AfterValidator:
    def check(value: str) -> str:
        check_choice(name, value, choices)
        return value

    return AfterValidator(check)


def _numbers(value: Any) -> Any:
    return as_numbers("the value", value).tolist()


def _method_table(value: Any) -> Any:
    """Every entry as a table. The keys of an own method's table are its keyword arguments."""
    if not isinstance(value, dict):
        return {"method": parse_piece(value, "method", METHODS)}
    if not is_code(value.get("method")):
        return value
    arguments = {key: x for key, x in value.items() if key not in OF_ANY_METHOD}
    try:
        json.dumps(arguments, allow_nan=False)
    except (TypeError, ValueError):
        raise ValueError(
            "the arguments of an own method must be finite numbers, text or lists; "
            "bind any other with functools.partial"
        ) from None
    return {key: x for key, x in value.items() if key not in arguments} | {"arguments": arguments}


def under_keys(table: Any) -> Any:
    """A `[structure]` table in which each of jaxmodal's own objects stands under its keys."""
    table = {"mass": table} if isinstance(table, Model) else table
    if not isinstance(table, dict):
        return table
    for key in ("mass", "building", "model"):
        whole, others = table.get(key), {x: y for x, y in table.items() if x != key}
        if isinstance(whole, Model):
            if clash := sorted(others.keys() & {"mass", "stiffness"}):
                raise ValueError(
                    f"{key} is a whole Model, so leave out {clash[0]!r}; to tell the methods "
                    "another, use 'assumed_mass' and 'assumed_stiffness'"
                )
            return {"mass": whole.mass, "stiffness": whole.stiffness, "dofs": whole.dofs} | others
        if isinstance(whole, Building) and key != "model" and "building" not in others:
            return {"supports": whole.supports, "building": whole} | others
        if isinstance(whole, Structure) and key == "mass":
            return {"supports": whole.supports} | table
    return table


def _unwrapped(values: list[Any], dump: Any) -> Any:
    return dump(values)[0] if len(values) == 1 else dump(values)


def _as_list(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


_Item = TypeVar("_Item")
_Listed = Annotated[list[_Item], Field(min_length=1), BeforeValidator(_as_list)]
_Swept = Annotated[_Listed[_Item], AfterValidator(distinct)]
_BareIfOne = WrapSerializer(_unwrapped)
# TOML reads 1e6 as a float.
_Whole = Annotated[
    int, BeforeValidator(lambda x: int(x) if isinstance(x, float) and x.is_integer() else x)
]
_Name = Annotated[str, Field(min_length=1)]
_Layouts = Annotated[list[list[Any]], BeforeValidator(parse_layouts), AfterValidator(distinct)]
_Pair = Annotated[list[float], Field(min_length=2, max_length=2)]
_Data = Annotated[Any, PlainSerializer(lambda x: x if isinstance(x, str) else STORED_ARRAY)]
_Code = Annotated[Any, PlainSerializer(lambda x: f"<function {name_of(x)}>" if is_own(x) else x)]
_Function = Annotated[_Code, AfterValidator(parse_piece)]
_Penalties = _Swept[Annotated[Any, PlainValidator(parse_penalty)]]
_Shares = _Swept[Annotated[float, BeforeValidator(parse_share)]]
_Solver = Annotated[str, _one_of("solver", SOLVERS)]
_Kernel = Annotated[_Code, AfterValidator(lambda x: parse_piece(x, "kernel", KERNELS))]


class _Table(BaseModel):
    model_config = ConfigDict(
        strict=True, extra="forbid", frozen=True, allow_inf_nan=False, protected_namespaces=()
    )


class Damage(_Table):
    """One damaged storey. Lists are swept."""

    floor: Annotated[_Swept[Annotated[_Whole, Field(ge=1)]], _BareIfOne]
    loss: Annotated[_Swept[Annotated[float, Field(ge=0, lt=1)]], _BareIfOne]


class StructureSettings(_Table):
    name: _Name | None = None
    draw: _Function | None = None
    count: _Whole | None = Field(None, ge=1)
    floors: _Whole | None = Field(None, ge=1, lt=MAX_STATIONS)
    damage: Annotated[_Listed[Damage], _BareIfOne] | None = None
    truth: _Data = None
    heights: _Data = None
    mass: _Data = None
    building: _Data = None
    plan: _Pair | None = None
    centre: _Pair | None = None
    stiffness: _Data = None
    dofs: _Data = None
    frequencies: _Listed[Annotated[float, Field(gt=0)]] | None = None
    assumed_mass: _Data = None
    assumed_stiffness: _Data = None
    model: _Data = None
    supports: Annotated[str, _one_of("supports", FIXED_STATIONS)] = "fixed-free"
    sensors: _Layouts | None = None

    @model_validator(mode="before")
    @classmethod
    def _take_objects(cls, table: Any) -> Any:
        return under_keys(table)

    @property
    def stated(self) -> list[str]:
        """The keys that do not have their default."""
        return [x for x, y in self if (y != "fixed-free" if x == "supports" else y is not None)]

    @model_validator(mode="after")
    def _check_population(self) -> Self:
        if (self.draw is None) != (self.count is None):
            raise ValueError("a population needs both 'draw' and 'count'")
        clashes = [key for key in self.stated if key not in _OF_A_POPULATION]
        if self.count and clashes:
            raise ValueError(f"'draw' gives the whole structure, so leave out {clashes[0]!r}")
        return self


class SharedOptions(_Table):
    """Options of `expand`, which stand in a method's table or, for all, at the top of the study."""

    penalty: _Penalties | None = None
    solver: _Solver | None = None
    kernel: _Kernel | None = None
    start: Annotated[Any, AfterValidator(lambda x: x if x == "auto" else _numbers(x))] | None = None
    bounds: Annotated[Any, AfterValidator(_numbers)] | None = None
    max_evaluations: _Whole | None = Field(None, ge=1)
    extra_penalty: _Function | None = None


class MethodSettings(SharedOptions):
    name: _Name | None = None
    method: Annotated[_Code, AfterValidator(lambda x: parse_piece(x, "method", METHODS))]
    model_shapes: _Data = None
    frequencies: bool | None = None
    arguments: dict[str, Any] | None = None

    @model_serializer(mode="wrap")
    def _as_written(self, dump: Any) -> Any:
        table = dump(self)
        arguments = table.pop("arguments", None) or {}
        return (
            table["method"] if table.keys() == {"method"} and not arguments else table | arguments
        )


class Settings(SharedOptions):
    """A study file with its defaults filled in, and every swept key as a list."""

    seed: _Whole = Field(0, ge=0, lt=2**63)
    realizations: _Whole = Field(ge=1, lt=2**32)
    modes: _Whole = Field(ge=1, le=MAX_MODES)
    sensors: _Layouts | None = None
    noise: _Swept[Annotated[Any, PlainValidator(parse_sizes)]]
    noise_correlation: _Swept[Annotated[float, Field(ge=0)]] | None = None
    gain_error: _Shares | None = None
    mass_error: _Shares | None = None
    frequency_error: _Shares | None = None
    methods: _Listed[Annotated[MethodSettings, BeforeValidator(_method_table)]] = [
        MethodSettings.model_validate({"method": "cons-sogp"})
    ]
    penalty: _Penalties = Field([1000.0])
    solver: _Solver = "bfgs"
    kernel: _Kernel = "squared-exponential"
    scores: _Listed[Annotated[_Code, AfterValidator(parse_score)]] | None = None
    figures: Annotated[list[Literal["png", "pdf", "svg"]], BeforeValidator(_as_list)] | None = None
    chunk_size: _Whole | None = Field(None, ge=1)
    structure: Annotated[_Listed[StructureSettings], _BareIfOne]

    @model_validator(mode="before")
    @classmethod
    def _default_for_models(cls, study: dict[str, Any]) -> dict[str, Any]:
        tables = map(under_keys, _as_list(study.get("structure")))
        are_models = all(isinstance(table, dict) and "stiffness" in table for table in tables)
        return {"methods": "model"} | study if are_models else study

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        if not self.sensors and not all(each.sensors for each in self.structure):
            raise ValueError("the key 'sensors' is missing")
        for noise in self.noise:
            if isinstance(noise, list) and len(noise) != self.modes:
                raise ValueError(f"noise: {noise} must have one value per mode ({self.modes})")
        distinct([function_name(score) or score for score in self.scores or []])
        return self

    @property
    def own_scores(self) -> dict[str, Any]:
        """The user's, by name."""
        return {name: x for x in self.scores or [] if (name := function_name(x))}

    @property
    def figure_formats(self) -> list[str]:
        return ["png"] if self.figures is None else list(self.figures)

    def as_written(self) -> dict[str, Any]:
        """Plain values that parse to these settings, but for Python's functions and arrays."""
        return self.model_dump(exclude_none=True)
