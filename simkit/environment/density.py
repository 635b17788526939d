"""NRLMSISE-00 (Picone et al. 2002, JGR 107:1468), asked of pymsis once and kept as a table that kernels read.

The table is a cubic B-spline of log density over time, latitude, local time and height. It has one slab for
each span of constant indices, a day or three hours, and the density jumps between slabs as the model's does.
Heights are spaced evenly in 1 / sqrt(height): closely where the scale height is short, and out to 100000 km.
"""

import logging
import math
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from simkit.compiled.elementary import exp
from simkit.compiled.jit import inline, subroutine
from simkit.compiled.lanes import (
    Lanes,
    Pointer,
    Vector,
    address,
    arctan2,
    floor,
    gather,
    maximum,
    minimum,
    split,
    spread,
    sqrt,
    vector,
    where,
)
from simkit.core.arrays import Floats
from simkit.core.constants import DAY, WGS84_FLATTENING, WGS84_RADIUS
from simkit.core.errors import InputError
from simkit.environment.space_weather import Indices
from simkit.environment.time import date_of

# The model changes form just below here. Outside the heights, the nearest one's density holds.
_LOWEST = 72.6e3
_HEIGHTS, _LATITUDES, _HOURS = 38, 13, 12  # nodes
_TIMES_A_DAY = 6
_MOST_BYTES = 500e6

# Strides of a slab, which has one coefficient before each axis's first node and one after its last.
_HOUR_STRIDE = _HEIGHTS + 2
_LATITUDE_STRIDE = _HOUR_STRIDE * (_HOURS + 3)
_TIME_STRIDE = _LATITUDE_STRIDE * (_LATITUDES + 2)
_ORIGIN, _SLAB_LENGTH, _SLABS, _TIME_CELLS, _TIME_TERMS, _HEADER = range(6)

_SQUARED_ECCENTRICITY = WGS84_FLATTENING * (2 - WGS84_FLATTENING)


def _periodic_fit(nodes: int) -> Floats:
    """The map from values at evenly spaced nodes round a circle to spline coefficients."""
    same = np.eye(nodes)
    return np.asarray(np.linalg.inv((np.roll(same, 1, 0) + 4 * same + np.roll(same, -1, 0)) / 6), np.float64)


def _open_fit(at: Floats, cells: int) -> Floats:
    """The same for nodes `at` along a line of cells. Where conditions lack, high differences vanish."""
    from scipy.interpolate import BSpline

    rows = BSpline.design_matrix(at, np.arange(-3.0, cells + 4), 3).toarray()
    ends = np.diff(np.eye(cells + 3), min(4, cells + 2), axis=0)[[0, -1]]
    return np.asarray(np.linalg.inv(np.vstack([rows, ends])[: cells + 3])[:, : len(at)])


def _along(axis: int, fit: Floats, values: Floats) -> Floats:
    return np.moveaxis(np.tensordot(fit, values, (1, axis)), 0, axis)


def _sample(day: int, seconds: Floats, indices: Indices, storm_mode: bool) -> Floats:
    """Log density at the nodes, indexed [time, latitude, local time, height]."""
    import pymsis

    heights = _LOWEST / 1e3 / (1 - np.arange(_HEIGHTS) / _HEIGHTS) ** 2
    axes = seconds, np.linspace(-90, 90, _LATITUDES), np.arange(_HOURS) * 360 / _HOURS, heights
    t, latitude, local_time, height = (axis.ravel() for axis in np.meshgrid(*axes, indexing="ij"))
    output = pymsis.calculate(  # with all indices given, pymsis downloads nothing
        np.datetime64(date_of(day)) + t.astype("m8[s]"),
        (local_time - 360 * t / DAY) % 360,
        latitude,
        height,
        np.full(len(t), indices.flux),
        np.full(len(t), indices.mean_flux),
        np.tile(indices.ap, (len(t), 1)),
        version=0,
        geomagnetic_activity=-1 if storm_mode else 1,
    )
    density = output[:, 0].astype(np.float64).reshape([len(axis) for axis in axes])
    if not (np.isfinite(density) & (density > 0)).all():
        raise InputError(
            f"NRLMSISE-00 gives no density on {date_of(day)} for F10.7 = {indices.flux:g}, its mean "
            f"{indices.mean_flux:g} and ap up to {max(indices.ap):g}. Give drag milder `f107` and `ap`."
        )
    return np.asarray(np.log(density))


@lru_cache(maxsize=64)
def _slab(day: int, part: int, per_day: int, indices: Indices) -> Floats:
    if per_day == 1:  # with the date and the indices fixed, the model is periodic in the time of day
        fractions = np.arange(_TIMES_A_DAY) / _TIMES_A_DAY
        in_time = np.roll(_periodic_fit(_TIMES_A_DAY), 1, 0)
    else:
        fractions = np.array([1, 8, 15]) / 16
        in_time = _open_fit(fractions, 1)
    values = _sample(day, np.rint((part + fractions) * DAY / per_day), indices, per_day > 1)
    # A meridian goes on over the poles into the opposite one, so latitude is periodic too.
    values = np.concatenate([values, np.roll(values[:, -2:0:-1], _HOURS // 2, axis=2)], axis=1)
    fits = (
        in_time,
        _periodic_fit(values.shape[1])[np.arange(-1, _LATITUDES + 1)],
        _periodic_fit(_HOURS)[np.arange(-1, _HOURS + 2) % _HOURS],
        _open_fit(np.arange(float(_HEIGHTS)), _HEIGHTS - 1),
    )
    for axis, fit in enumerate(fits):
        values = _along(axis, fit, values)
    return values.ravel()


def tabulate(origin: float, first_day: int, per_day: int, indices: Sequence[Indices]) -> Floats:
    """The table for `indices`, `per_day` (1 or 8) of them a day from the midnight at `origin` seconds."""
    cells, terms = (_TIMES_A_DAY, _TIMES_A_DAY) if per_day == 1 else (1, 4)
    days, bytes_a_day = len(indices) // per_day, 8 * per_day * terms * _TIME_STRIDE
    if days * bytes_a_day > _MOST_BYTES:
        raise InputError(
            f"NRLMSISE-00 can be tabulated for {_MOST_BYTES // bytes_a_day:.0f} days, and this arc spans "
            f"{days}. Shorten it, or use the exponential atmosphere."
        )
    if len(indices) > 16:
        logging.getLogger("simkit").info("Tabulating NRLMSISE-00 for %d days", days)
    slabs = [_slab(first_day + k // per_day, k % per_day, per_day, own) for k, own in enumerate(indices)]
    return np.concatenate([[origin, DAY / per_day, len(slabs), cells, terms], *slabs])


@inline
def _geodetic(position: Vector) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """Sine and cosine of latitude, height, and the meridian's radius of curvature at that height.

    One step of Bowring's method (1976, Survey Review 23:323).
    """
    x, y, z = split(position)
    axial, polar = sqrt(x * x + y * y), 1 - WGS84_FLATTENING
    scale = 1.0 / sqrt(z * z + polar * polar * axial * axial)
    sine, cosine = z * scale, polar * axial * scale  # of the reduced latitude
    rise = z + _SQUARED_ECCENTRICITY * WGS84_RADIUS / polar * sine * sine * sine
    run = axial - _SQUARED_ECCENTRICITY * WGS84_RADIUS * cosine * cosine * cosine
    scale = 1.0 / sqrt(rise * rise + run * run)
    sine, cosine = rise * scale, run * scale
    root = sqrt(1.0 - _SQUARED_ECCENTRICITY * sine * sine)
    height = axial * cosine + z * sine - WGS84_RADIUS * root
    return sine, cosine, height, height + WGS84_RADIUS * polar * polar / (root * root * root)


@subroutine
def _weights(place: Lanes, cells: float) -> Any:
    """The cell that holds `place`, and the values and slopes there of its four cubic B-splines."""
    place = minimum(maximum(place, 0.0), cells)  # a NaN becomes 0, so no lane reads outside the table
    cell = minimum(floor(place), cells - 1)
    u = place - cell
    v = 1.0 - u
    values = v * v * v / 6, 2 / 3 - u * u * (1.0 - 0.5 * u), 2 / 3 - v * v * (1.0 - 0.5 * v), u * u * u / 6
    return cell, values, (-0.5 * v * v, u * (1.5 * u - 2.0), v * (2.0 - 1.5 * v), 0.5 * u * u)


@subroutine
def _spline(table: Pointer, slabs: Lanes, place: Vector) -> tuple[Lanes, Vector]:
    """The spline and its slopes, at a time counted in slabs and a place counted in nodes."""
    slab, terms = minimum(maximum(floor(slabs), 0.0), table[_SLABS] - 1), table[_TIME_TERMS]
    moment, in_time, _ = _weights((slabs - slab) * table[_TIME_CELLS], table[_TIME_CELLS])
    latitude, hour, height = split(place)
    row, in_latitude, by_latitude = _weights(latitude, _LATITUDES - 1.0)
    column, in_hour, by_hour = _weights(hour, float(_HOURS))
    level, in_height, by_height = _weights(height, _HEIGHTS - 1.0)
    corner = slab * terms * _TIME_STRIDE + row * _LATITUDE_STRIDE + column * _HOUR_STRIDE + level
    value, slopes = spread(0.0), vector(0.0, 0.0, 0.0)
    for i in range(4):
        first = corner + where(moment + i < terms, moment + i, moment + i - terms) * _TIME_STRIDE
        for j in range(4):
            for k in range(4):
                line = address(table, _HEADER + j * _LATITUDE_STRIDE + k * _HOUR_STRIDE)
                here = upward = spread(0.0)
                for m in range(4):
                    coefficient = gather(address(line, m), first)
                    here, upward = here + in_height[m] * coefficient, upward + by_height[m] * coefficient
                weight, by_row = in_time[i] * in_latitude[j], in_time[i] * by_latitude[j]
                value += weight * in_hour[k] * here
                slopes += vector(
                    by_row * in_hour[k] * here, weight * by_hour[k] * here, weight * in_hour[k] * upward
                )
    return value, slopes


@subroutine
def look_up(table: Pointer, t: Lanes, position: Vector) -> tuple[Lanes, Vector]:
    """Density at an ITRF position, and the gradient of its logarithm."""
    sine, cosine, height, curvature = _geodetic(position)
    x, y, _ = split(position)
    turns = arctan2(y, x) / (2 * math.pi) + (t - table[_ORIGIN]) / DAY  # local mean time
    depth = _HEIGHTS * sqrt(_LOWEST / maximum(height, 1.0))
    rows_a_radian = (_LATITUDES - 1) / math.pi
    row = (arctan2(sine, cosine) + math.pi / 2) * rows_a_radian
    place = vector(row, (turns - floor(turns)) * _HOURS, _HEIGHTS - depth)
    value, slopes = _spline(table, (t - table[_ORIGIN]) / table[_SLAB_LENGTH], place)

    by_row, by_column, by_level = split(slopes)
    per_axial = 1.0 / maximum(sqrt(x * x + y * y), 1.0)
    outward, east = per_axial * vector(x, y, 0.0), per_axial * vector(-y, x, 0.0)
    up, north = cosine * outward + vector(0.0, 0.0, sine), vector(0.0, 0.0, cosine) - sine * outward
    by_height = where((depth > 1.0) & (height > _LOWEST), by_level * 0.5 * depth / height, 0.0)
    by_north, by_east = by_row * rows_a_radian / curvature, by_column * (_HOURS / (2 * math.pi)) * per_axial
    return exp(value), by_height * up + by_north * north + by_east * east
