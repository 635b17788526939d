"""The [forces] table, and the force model built from it."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np
from pydantic import Field, ValidationInfo, create_model, model_validator

from simkit.compiled.jit import kernel
from simkit.compiled.lanes import WIDTH, address, from_blocks, to_blocks
from simkit.core.arrays import Floats, Ints
from simkit.core.errors import InputError, located
from simkit.core.parameters import Parameter
from simkit.core.settings import OPEN, Settings, models_in
from simkit.core.spelling import intended
from simkit.core.user_model import HOW_TO_GIVE, UserModel
from simkit.dynamics import point, relay, user_force
from simkit.dynamics.force import Context, Force, Impulse
from simkit.dynamics.forces import KEYS
from simkit.dynamics.spacecraft import Spacecraft
from simkit.environment.tables import Environment


class _WithUserForces(Settings):
    """Each force in Python adds a key: false, or the values of its parameters, or true if it has none."""

    model_config = OPEN

    @classmethod
    def _added_keys(cls, given: dict[str, Any], info: ValidationInfo) -> Collection[str]:
        return models_in(info, user_force.Force.role)

    @classmethod
    def _advice(cls, key: str, added: Collection[str]) -> str:
        advice = super()._advice(key, added)
        is_slip = intended(key, [*cls.model_fields, *added])
        return advice if is_slip else f"{advice} Is it a force in Python? {HOW_TO_GIVE}"

    @model_validator(mode="after")
    def _resolve(self, info: ValidationInfo) -> Self:
        entries, models = self.model_extra or {}, models_in(info, user_force.Force.role)
        for name, given in entries.items():
            with located(name):
                if name not in models:
                    raise InputError(f"This force is in Python. {HOW_TO_GIVE}")
                is_off = given is None or given is False
                entries[name] = not is_off and (models[name].resolved({} if given is True else given) or True)
        return self

    @property
    def in_python(self) -> dict[str, Any]:
        """The entries of those forces in Python that act."""
        return {name: entry for name, entry in (self.model_extra or {}).items() if entry}


if TYPE_CHECKING:
    Forces = _WithUserForces
else:
    Forces = create_model(
        "Forces",
        __base__=_WithUserForces,
        __doc__="What acts on the satellite.",
        __module__=__name__,
        **{
            name: (key.annotation, Field(key.absent, description=key.description))
            for name, key in KEYS.items()
        },
    )

DEFAULT_FORCES: dict[str, Any] = {
    "gravity": {"model": "EGM96", "degree": 4, "order": 0},
    "third_bodies": ["sun", "moon"],
    "drag": "exponential",
    "srp": "cannonball",
}


class Accelerations(NamedTuple):
    """Accelerations (n, 3) in GCRF with their partials: (n, 3, 3) twice, and (n, 3) for each parameter."""

    total: Floats
    by_position: Floats
    by_velocity: Floats
    by_parameter: dict[str, Floats]


@kernel
def _force_sum(points: Floats, table: Floats, forces: Ints, constants: Floats) -> None:
    for block in range(len(points)):
        here = address(points, block * points.shape[1] * WIDTH)
        point.look_up_environment(here, address(table, 0))
        point.apply_forces(here, forces, constants, True)


class ForceModel:
    """Forces and impulses in an environment, laid out for the kernels. It can be pickled for a worker."""

    def __init__(self, environment: Environment, parts: Sequence[Force | Impulse]) -> None:
        self.environment = environment
        self.forces = tuple(part for part in parts if isinstance(part, Force))
        self.impulses = tuple(part for part in parts if isinstance(part, Impulse))
        self.parameters: dict[str, Parameter] = {p.name: p for part in parts for p in part.parameters}
        # A slot is one force's use of one parameter, and has its rows in a point.
        self.slots = [parameter.name for force in self.forces for parameter in force.parameters]
        self.rows = point.PARAMETERS + point.ROWS_PER_PARAMETER * len(self.slots)
        # The breaks of a force with corners, such as tabulated drag, are too slight to count as jumps.
        breaks = [t for force in self.forces if force.smooth for t in force.breaks]
        self.jumps = sorted({*breaks, *(impulse.time for impulse in self.impulses)})
        self.constants = np.concatenate([force.constants for force in self.forces])
        self.in_python = [force.name for force in self.forces if force.python]

    @classmethod
    def build(
        cls,
        forces: Forces,
        spacecraft: Spacecraft,
        environment: Environment,
        models: Iterable[UserModel] = (),
    ) -> "ForceModel":
        """`models` must hold the forces in Python that the table names."""
        context = Context(environment, spacecraft, forces)
        chosen = [(key, value) for name, key in KEYS.items() if (value := getattr(forces, name))]
        parts = [part for key, value in chosen for part in key.build(value, context)]
        own, offered = [], {model.name: model for model in models if isinstance(model, user_force.Force)}
        for name, settings in sorted(forces.in_python.items()):
            if name not in offered:
                raise InputError(f"The force {name!r} is in Python. {HOW_TO_GIVE}")
            own.append(relay.build(offered[name], settings, context))
        return cls(environment, [*own, *parts])

    @property
    def central(self) -> tuple[float, float]:
        """The Earth's mu, and its J2 times the radius squared."""
        return next(force.central for force in self.forces if force.central)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_calls"}

    @cached_property
    def _calls(self) -> Ints:
        rows, row, constant = [], point.PARAMETERS, 0
        for force in self.forces:
            rows.append((force.kernel.address, row, constant))
            row += point.ROWS_PER_PARAMETER * len(force.parameters)
            constant += len(force.constants)
        return np.array(rows, np.int64)

    @property
    def calls(self) -> Ints:
        """The table that `point.apply_forces` takes. Its addresses hold in this process only."""
        if self.in_python:
            raise InputError(f"The force {self.in_python[0]!r} is in Python, and this needs compiled forces.")
        return self._calls

    def relayed(self, points: Floats, orbits: Any, solved: Collection[str]) -> relay.Relay:
        """What takes the place of `calls` and `constants` in an integration with forces in Python."""
        return relay.Relay(self.forces, self._calls, self.constants, points, orbits, solved)

    def values(self, names: Sequence[str], changed: Mapping[str, float]) -> list[float]:
        """The values of these parameters: the model's own, unless `changed` has another."""
        return [changed.get(name, self.parameters[name].value) for name in names]

    def accelerations(
        self, t: Floats, states: Floats, changed: Mapping[str, float] | None = None
    ) -> Accelerations:
        """The sum of the forces at times (n,) and GCRF states (n, 6)."""
        self.environment.require(t.min(), t.max())
        rows = np.zeros((len(t), self.rows))
        rows[:, point.TIME], rows[:, point.POSITION : point.POSITION + 6] = t, states
        rows[:, point.PARAMETERS :: point.ROWS_PER_PARAMETER] = self.values(self.slots, changed or {})
        blocks = to_blocks(rows)
        compiled = self._calls[[not force.python for force in self.forces]]
        _force_sum(blocks, self.environment.table, compiled, self.constants)
        rows = from_blocks(blocks, len(t))
        for force, (_, row, _) in zip(self.forces, self._calls, strict=True):
            if force.python:
                relay.add_force(force, rows, row)
        slots = rows[:, point.PARAMETERS :].reshape(len(t), -1, point.ROWS_PER_PARAMETER)[..., 1:]
        return Accelerations(
            rows[:, point.ACCELERATION : point.ACCELERATION + 3],
            rows[:, point.BY_POSITION : point.BY_POSITION + 9].reshape(-1, 3, 3),
            rows[:, point.BY_VELOCITY : point.BY_VELOCITY + 9].reshape(-1, 3, 3),
            {name: slots[:, np.equal(self.slots, name)].sum(axis=1) for name in self.slots},
        )

    def each_force(self, t: Floats, states: Floats) -> dict[str, Floats]:
        """The acceleration (n, 3) of each force alone."""
        by_name: dict[str, list[Force]] = {}
        for force in self.forces:
            by_name.setdefault(force.name, []).append(force)
        return {
            name: ForceModel(self.environment, f).accelerations(t, states).total
            for name, f in by_name.items()
        }
