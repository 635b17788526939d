"""What an observable's module registers."""

from typing import Literal, NamedTuple

from simkit.compiled.jit import Plugin
from simkit.core.user_model import UserModel

Kernel = Plugin | UserModel  # the second is a `simkit.Observable`


class Component(NamedTuple):
    """One scalar type of observation: a value of the `type` column."""

    name: str
    unit: str  # in files and scenarios; the kernel works in SI and radians
    kernel: Kernel
    wraps: bool = False  # an angle from 0 to 2 pi
    # How the atmosphere acts: it lengthens a "range", changes a range's "rate", or lifts an "elevation".
    sensitive_as: Literal["range", "rate", "elevation"] | None = None
    is_frequency: bool = False  # the kernel gives a range rate, to be scaled to a Doppler shift


class Observable(NamedTuple):
    """A value of `type` in [[tracking]]: scalars that are measured together."""

    components: tuple[Component, ...]
    paths: tuple[str, ...]  # those allowed; the first is the default
    from_site: bool = True
