"""Quicker assignment to the fields of msgspec structs."""

from typing import TypeVar

from msgspec import Struct

S = TypeVar("S", bound=Struct)


def often_assigned(cls: type[S]) -> type[S]:
    """Speed up assignment to the fields of a struct that is updated at every reading.

    msgspec intercepts each assignment for the garbage collector's sake, which makes it about three
    times as slow. This decorator removes that hook, which a struct with `gc=False` does not need.
    """
    config = cls.__struct_config__
    if config.gc or config.frozen:
        raise TypeError(f"{cls.__name__} must have gc=False, and must not be frozen")
    for name in ("__setattr__", "__delattr__"):
        setattr(cls, name, getattr(object, name))
    return cls
