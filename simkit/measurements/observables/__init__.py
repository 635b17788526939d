"""The observables. `OBSERVABLES` registers each under its `type` in [[tracking]]."""

from simkit.measurements.observable import Observable
from simkit.measurements.observables import angles, position, ranging

OBSERVABLES: dict[str, Observable] = {
    "range": ranging.RANGE,
    "range_rate": ranging.RANGE_RATE,
    "doppler": ranging.DOPPLER,
    "azel": angles.AZEL,
    "radec": angles.RADEC,
    "position": position.POSITION,
    "velocity": position.VELOCITY,
}

COMPONENTS = {part.name: part for observable in OBSERVABLES.values() for part in observable.components}
OBSERVABLE_OF = {
    part.name: name for name, observable in OBSERVABLES.items() for part in observable.components
}
TYPE_UNITS = {name: part.unit for name, part in COMPONENTS.items()}
ANGLES = tuple(name for name, unit in TYPE_UNITS.items() if unit == "deg")
