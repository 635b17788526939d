"""An observable in plain Python: `simkit.Observable`, and what its function is handed."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

from simkit.core.arrays import Floats
from simkit.core.errors import InputError, located
from simkit.core.model_calls import CallableModel, Inputs
from simkit.core.parameters import Kind
from simkit.core.settings import choose, text_argument
from simkit.core.units import standard_unit
from simkit.core.user_model import Absent, UserModel
from simkit.measurements import link, observable

# Rows of a table: the time, the observer's position, the rows of a link, and then the parameters.
OBSERVER, LINK = 1, 4
DOWN, VELOCITY = LINK + link.DOWN, LINK + link.SATELLITE_VELOCITY
ROWS = LINK + link.LINK_ROWS


class Signal(Inputs):
    """A signal's path, in GCRF and SI. Vectors are (3,), or (3, n) for a vectorized function.

    `t` is the true time of reception.
    """

    __slots__ = ()

    def _vector(self, row: int) -> Floats:
        return self._rows[row : row + 3]

    @property
    def position(self) -> Floats:
        """The satellite's, when the signal left it."""
        return self._vector(OBSERVER) + self._vector(DOWN)

    @property
    def velocity(self) -> Floats:
        """The satellite's, when the signal left it."""
        return self._vector(VELOCITY)

    @property
    def site_position(self) -> Floats:
        """At reception."""
        return self._vector(OBSERVER)

    @property
    def site_velocity(self) -> Floats:
        """At reception."""
        return self._vector(LINK + link.RECEIVER_VELOCITY)

    @property
    def downlink(self) -> Floats:
        """From the site at reception to the satellite."""
        return self._vector(DOWN)

    @property
    def uplink(self) -> Floats:
        """From the site at transmission to the satellite. Unless the path is two-way, it is `downlink`."""
        return self._vector(LINK + link.UP)

    @property
    def uplink_site_velocity(self) -> Floats:
        """The site's velocity at transmission. Unless the path is two-way, it is `site_velocity`."""
        return self._vector(LINK + link.TRANSMITTER_VELOCITY)

    @property
    def horizon(self) -> Floats:
        """The matrix whose rows are the site's east, north and up."""
        return self._matrix(LINK + link.HORIZON)

    @property
    def sun(self) -> Any:
        """The Sun's position at `t`, from the Earth's centre."""
        return self._from_points_first(self._setting.sun(self.t))

    @property
    def moon(self) -> Any:
        return self._from_points_first(self._setting.moon(self.t))

    @property
    def to_itrf(self) -> Any:
        """The rotation from GCRF to the Earth-fixed axes at `t`."""
        return self._from_points_first(self._setting.to_itrf(self.t))


class Observable(CallableModel):
    """A scalar measurement in plain Python. Give it to a scenario in `models`, and name it in [[tracking]].

    Args:
        name: Its `type`. Its parameters are solved for and dispersed as "NAME.PARAMETER".
        function: `function(signal, **parameters)` returns one number, in SI or radians. `signal` has `t`,
            `position`, `velocity`, `site_position`, `site_velocity`, `downlink`, `uplink`,
            `uplink_site_velocity`, `horizon`, `sun`, `moon` and `to_itrf`.
        parameters: Each one's default, as a number or as text with a unit. The function gets SI and radians.
        unit: That of its values in scenarios and files: SI, with "deg" for an angle, or "" for none.
        partials: Takes the same arguments, and returns a dictionary of the partials by any of the satellite's
            "position" (3,) and "velocity" (3,), and the parameters. The others come from differences.
        path: The default of its [[tracking]] tables: "one-way", "two-way" or "geometric".
        from_site: If false it is measured on board, at all times, with no site and no light time.
        wraps: Whether it is an angle from 0 to 360 deg, whose residuals are wrapped.
        vectorized: Whether the functions take many signals at once, along a last axis of all their arrays.
        steps: For the differences by any parameter whose size is no guide to a good step.
    """

    role, _kind, _inputs, _shape = "observable", Kind.OBSERVABLE, Signal, ()

    def __init__(
        self,
        name: str,
        function: Callable[..., Any] | Absent,
        parameters: Mapping[str, Any] | None = None,
        *,
        unit: str,
        partials: Callable[..., Mapping[str, Any]] | None = None,
        path: str | None = None,
        from_site: bool = True,
        wraps: bool = False,
        vectorized: bool = False,
        steps: Mapping[str, Any] | None = None,
    ) -> None:
        super().__init__(name, function, parameters, partials, vectorized, steps)
        self.from_site, self.wraps = bool(from_site), bool(wraps)
        paths = ("one-way", "two-way", "geometric") if from_site else ("geometric",)
        with located(self.title):
            self.unit = text_argument(unit, "unit").strip()
            if (standard := standard_unit(self.unit)) != self.unit:
                raise InputError(
                    f"Its unit must be {standard!r}, not {unit!r}. The function returns SI or radians, and "
                    "files hold SI or degrees. A sigma may have any unit. "
                    'For a quantity that simkit has no unit for, give unit="".'
                )
            if wraps and self.unit != "deg":
                raise InputError('Only an angle wraps. Give unit="deg", or leave out `wraps`.')
            with located("`path`"):
                self.path = choose(path or paths[0], paths)
        component = observable.Component(name, self.unit, self, wraps=self.wraps)
        self.entry = observable.Observable(
            (component,), (*dict.fromkeys((self.path, *paths)),), self.from_site
        )

    def options(self) -> dict[str, Any]:
        return {"unit": self.unit, "path": self.path, "from_site": self.from_site, "wraps": self.wraps}

    def difference(self, later: Floats, earlier: Floats) -> Floats:
        change = later - earlier
        return change - 2 * np.pi * np.rint(change / (2 * np.pi)) if self.wraps else change


def type_units(models: Iterable[UserModel]) -> dict[str, str]:
    """The unit of each observable among some models, by its type."""
    return {model.name: model.unit for model in models if isinstance(model, Observable)}
