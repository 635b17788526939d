"""The size of each force along the true orbit."""

import numpy as np

from simkit.core.arrays import Floats
from simkit.core.errors import InputError
from simkit.core.user_model import Absent
from simkit.dynamics.ephemeris import STATE_COLUMNS
from simkit.dynamics.force_model import ForceModel
from simkit.report.chart import COLOURS, INK, Box, Chart, Label, LeftOut, Style, Subplot
from simkit.report.saved import Saved
from simkit.report.scales import elapsed, logarithmic
from simkit.report.thinning import extremes
from simkit.scenario.manifest import changed_inputs
from simkit.scenario.models import environment_of
from simkit.scenario.orbit_source import OrbitSource
from simkit.scenario.schema import Scenario

_MOST_STATES = 20_000
_SMALLEST = 1e-16  # of the largest acceleration; anything less is rounding
_LABEL_PITCH = 14


def _scenario(saved: Saved) -> Scenario:
    """The tables that the forces depend on, provided that their files are as they were."""
    if saved.job == "trial" and saved.scenario["dispersion"]:
        raise LeftOut("This trial's truth was dispersed, so its forces may not be those of the scenario.")
    keys, orbit = ["time", "earth", "environment", "spacecraft", "forces"], saved.scenario["orbit"]
    kind = orbit["propagator"]
    if kind is None and orbit["ephemeris"]:
        keys.append("orbit")  # a file with one state is propagated, and a longer one interpolated
    if kind in (None, "numerical"):
        try:
            scenario = Scenario.from_dict({key: saved.scenario[key] for key in keys}, models=saved.models)
        except InputError as error:
            raise LeftOut(f"The forces cannot be computed again. {error}") from None
        if changed := changed_inputs(scenario, saved.manifest):
            name = changed[0].name
            raise LeftOut(f"The forces cannot be computed again: {name} has changed since the job ran.")
        if scenario.orbit is None or OrbitSource(scenario).kind == "numerical":
            return scenario
    raise LeftOut(f"The true orbit comes from {'SGP4' if kind == 'sgp4' else 'a file'}, not from forces.")


def _without_code(saved: Saved) -> list[str]:
    """The truth's forces in Python that cannot be evaluated, since a folder does not hold them."""
    absent = (model.name for model in saved.models if isinstance(model.function, Absent))
    return [name for name in absent if saved.scenario["forces"].get(name)]


def sizes(saved: Saved, t: Floats, states: Floats) -> dict[str, Floats]:
    """The magnitude of each acceleration, with the Earth's gravity as a point mass and the rest."""
    scenario = _scenario(saved)
    environment = environment_of(scenario, 0.0, scenario.time.duration)
    table = scenario.forces.model_copy(update=dict.fromkeys(_without_code(saved), False))
    model = ForceModel.build(table, scenario.spacecraft, environment, saved.models)
    each, position = model.each_force(t, states), states[:, :3]
    central = -model.central[0] * position / np.linalg.norm(position, axis=1, keepdims=True) ** 3
    each = {"point mass": central, "rest of the gravity field": each.pop("gravity") - central, **each}
    found = {name: np.linalg.norm(vectors, axis=1) for name, vectors in each.items()}
    floor = 10 * _SMALLEST * found["point mass"]
    return {name: np.where(size > floor, size, 0.0) for name, size in found.items()}


def forces(saved: Saved) -> Chart:
    """The size of each force along the true orbit."""
    stride = -(-len(saved.truth) // _MOST_STATES)
    table = saved.truth.iloc[::stride]
    t = table["t_s"].to_numpy()
    found = sizes(saved, t, table[STATE_COLUMNS].to_numpy())
    idle = [name for name, size in found.items() if not size.any()]
    acting = {name: size for name, size in found.items() if size.any()}
    x, along = elapsed(t)
    levels = {name: float(np.median(size[size > 0])) for name, size in acting.items()}
    # A force that fades to nothing, as at a shadow's edge, should not set the scale.
    shown = [np.maximum(size[size > 0], levels[name] / 1e3) for name, size in acting.items()]
    subplot = Subplot(
        Box(78, 10, 700, 330), along, logarithmic(np.concatenate(shown), "Acceleration (m/s²)", 12)
    )
    free = 0.0
    for index, name in enumerate(sorted(acting, key=lambda name: -levels[name])):
        rows, colour = extremes(acting[name]), (INK, *COLOURS)[index % (len(COLOURS) + 1)]
        size = acting[name][rows]
        subplot.add(x[rows], np.maximum(size, subplot.y.low / 10), Style("line", colour, 1.3))
        level = float(subplot.pixels(np.nan, levels[name])[1])
        place = max(level, free)
        subplot.labels.append(Label(along.high, levels[name], name, "start", colour, (8, place - level)))
        free = place + _LABEL_PITCH
    caption = "The size of each acceleration at the saved states of the true orbit."
    if stride > 1:
        caption += f" One state in {stride} is used."
    if idle:
        caption += f" Zero at all of them: {', '.join(idle)}."
    if absent := _without_code(saved):
        caption += f" Not shown, since their Python code is not stored: {', '.join(absent)}."
    if saved.scenario["forces"].get("manoeuvres"):
        caption += " Impulses, and burns that fall between states, do not show."
    return Chart(caption, [subplot])
