"""What a parameter's annotation says about how it may be written in a file."""

from types import NoneType, UnionType
from typing import Annotated, Any, Union, get_args, get_origin

from pm_envs.core.parameters import Parameters


def bare(annotation: Any) -> Any:
    """The type without its constraints and without `| None`."""
    if get_origin(annotation) in (Annotated, Union, UnionType):
        return bare(next(part for part in get_args(annotation) if part is not NoneType))
    return annotation


def entry_type(annotation: Any) -> Any:
    """The type of a tuple's entries or of a dict's values."""
    kind = bare(annotation)
    if get_origin(kind) in (tuple, dict):
        return bare(get_args(kind)[get_origin(kind) is dict])
    return Any


def is_model(kind: Any) -> bool:
    return isinstance(kind, type) and issubclass(kind, Parameters)
