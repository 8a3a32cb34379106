"""Frozen, validated parameters whose every error is one line that names the parameter."""

import ast
import difflib
import inspect
import reprlib
import warnings
from collections.abc import Mapping
from itertools import pairwise
from typing import Annotated, Any, Self

import numpy as np
from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainSerializer,
    PlainValidator,
    ValidationError,
    ValidationInfo,
    model_validator,
)

LARGEST = 1e15  # Sums of such numbers stay finite, also as float32 observations.

_brief = reprlib.Repr()
_brief.maxlevel, _brief.maxlist, _brief.maxdict = 2, 4, 3


class Notice(UserWarning):
    """Something that the user should know, although the work goes on."""


def _number(value: Any) -> Any:
    if isinstance(value, bool | np.bool_):
        raise ValueError(f"must be a number, got {value}")
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, int | float) and not abs(value) <= LARGEST:
        raise ValueError(f"must be a finite number of size at most {LARGEST:g}, got {_brief.repr(value)}")
    return value


def _array(value: Any) -> np.ndarray:
    try:
        array = np.array(value)
    except ValueError:
        raise ValueError(f"rows must have equal lengths, got {_brief.repr(value)}") from None
    if array.dtype.kind not in "iuf" or array.size == 0:
        raise ValueError(f"must be one or more numbers, got {_brief.repr(value)}")
    array = array.astype(float, order="C")
    _require_each(array, np.abs(array) <= LARGEST, f"be finite and of size at most {LARGEST:g}")
    array.flags.writeable = False
    return array


def _require_each(array: np.ndarray, good: np.ndarray, rule: str) -> np.ndarray:
    if not good.all():
        place = np.argwhere(~good)[0].tolist()
        raise ValueError(f"must {rule}, got {array[tuple(place)]:g}" + (f" at {place}" if place else ""))
    return array


def _probabilities(array: np.ndarray) -> np.ndarray:
    return _require_each(array, (array >= 0) & (array <= 1), "lie in [0, 1]")


def _chances(array: np.ndarray) -> np.ndarray:
    return _require_each(array, (array > 0) & (array <= 1), "lie in (0, 1]")


def _stochastic(array: np.ndarray, info: ValidationInfo) -> np.ndarray:
    """Rows that sum to 1. A miss that rounding to the digits given explains is mended, with a notice."""
    if array.ndim == 0:
        raise ValueError(f"must be a list of probabilities that sum to 1, got {array:g}")
    sums = array.sum(axis=-1)
    miss = np.abs(sums - 1)
    if miss.max() < 1e-13:
        return array
    digits = next((d for d in range(2, 7) if np.allclose(array, array.round(d), rtol=0, atol=1e-12)), 7)
    rounding = np.minimum(0.5 * 10.0**-digits * np.count_nonzero(array, axis=-1), 0.025)
    if (wrong := miss > rounding - 1e-12).any():
        place = np.argwhere(wrong)[0].tolist()
        row = f"row {', '.join(map(str, place))} (counted from 0) " if place else ""
        raise ValueError(f"{row}must sum to 1, got {sums[tuple(place)]:.10g}")
    if miss.max() > 1e-9:
        message = f"{info.field_name}: rescaled rows that miss 1 by rounding (at most {miss.max():.2g})"
        warnings.warn(message, Notice, stacklevel=2)
    return _array(array / sums[..., None])


Number = Annotated[float, BeforeValidator(_number), AfterValidator(_number)]
Positive = Annotated[Number, Field(gt=0)]
NonNegative = Annotated[Number, Field(ge=0)]
Probability = Annotated[Number, Field(ge=0, le=1)]
Chance = Annotated[Number, Field(gt=0, le=1)]
Discount = Annotated[Number, Field(gt=0, lt=1)]
Integer = Annotated[int, BeforeValidator(_number), AfterValidator(_number)]
Whole = Annotated[Integer, Field(ge=0)]
Count = Annotated[Integer, Field(ge=1)]

Array = Annotated[np.ndarray, PlainValidator(_array), PlainSerializer(lambda array: array.tolist())]
Probabilities = Annotated[Array, AfterValidator(_probabilities)]
Chances = Annotated[Array, AfterValidator(_chances)]
Stochastic = Annotated[Probabilities, AfterValidator(_stochastic)]


def require_shape(name: str, array: np.ndarray, *shapes: tuple[int | str, ...]) -> None:
    """Raise unless the array has one of the shapes. A word stands for an axis of any length."""
    for shape in shapes:
        if len(shape) == array.ndim and all(
            isinstance(want, str) or want == got for want, got in zip(shape, array.shape, strict=True)
        ):
            return

    def words(shape: tuple[int | str, ...]) -> str:
        return f"shape ({', '.join(map(str, shape))})" if shape else "one number"

    raise ValueError(f"{name}: must be {' or '.join(map(words, shapes))}, got {words(array.shape)}")


def unknown(kind: str, name: object, known: Any) -> ValueError:
    """The error for a name that is not among the known ones, with the nearest of them."""
    close = difflib.get_close_matches(str(name).lower(), list(known), n=1)
    hint = f"did you mean {close[0]!r}? " if close else ""
    return ValueError(f"unknown {kind} {name!r}; {hint}allowed: {', '.join(known)}")


class Parameters(BaseModel):
    """Base of all parameter classes, nested ones too. A docstring under a field describes it to users."""

    model_config = ConfigDict(
        frozen=True,
        allow_inf_nan=False,
        validate_default=True,
        arbitrary_types_allowed=True,
        defer_build=True,
    )

    @classmethod
    def checked(cls, values: Mapping[str, Any]) -> Self:
        """Build from a user's values, or raise a one-line ValueError."""
        try:
            return cls.model_validate(values)
        except ValidationError as errors:
            error = errors.errors()[0]
        if error["type"] == "value_error":
            message = str(error["ctx"]["error"])
        elif error["type"] == "missing":
            message = "is required"
        else:
            message = f"{error['msg'].removeprefix('Input ')}, got {_brief.repr(error['input'])}"
        place = ".".join(map(str, error["loc"]))
        raise ValueError(" ".join((f"{place}: {message}" if place else message).split()))

    def replace(self, **changes: Any) -> Self:
        """A checked copy with some values changed."""
        return self.checked({name: getattr(self, name) for name in type(self).model_fields} | changes)

    @model_validator(mode="before")
    @classmethod
    def _known_names(cls, values: Any) -> Any:
        for name in values if isinstance(values, Mapping) else ():
            if name not in cls.model_fields:
                raise unknown("parameter", name, cls.model_fields)
        return values

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and self.model_dump_json() == other.model_dump_json()

    def __hash__(self) -> int:
        return hash(self.model_dump_json())


def descriptions(cls: type[Parameters]) -> dict[str, str]:
    """The docstring under each field, here or in a parent. Pydantic's own reading would slow every import."""
    found = {}
    for parent in reversed(cls.__mro__):
        if issubclass(parent, Parameters):
            (definition,) = ast.parse(inspect.cleandoc("\n" + inspect.getsource(parent))).body
            for statements in pairwise(getattr(definition, "body", [])):
                match statements:
                    case ast.AnnAssign(target=ast.Name(id=name)), ast.Expr(
                        value=ast.Constant(value=str(text))
                    ):
                        found[name] = " ".join(text.split())
    return {name: found.get(name, "") for name in cls.model_fields}
