"""Calling a force in Python from the compiled integrator.

The integrator calls a force once for each block of eight nodes, when all of a step's nodes are in place. At
the first block the plugin here copies them all into a table and calls Python, which writes a table of
answers. Both lie in the plugin's constants, with a column for each node.
"""

import ctypes
from collections.abc import Collection, Generator, Sequence
from typing import Any

import numpy as np

from simkit.compiled.jit import Plugin, inline
from simkit.compiled.lanes import (
    WIDTH,
    Pointer,
    add_to,
    address,
    any_across,
    call_plugin,
    lanes_at,
    put,
    vector_at,
    where,
)
from simkit.core.arrays import Floats, Ints
from simkit.core.constants import WGS84_FLATTENING, WGS84_RADIUS
from simkit.core.parameters import Parameter
from simkit.dynamics import user_force
from simkit.dynamics.force import Context, Force
from simkit.dynamics.integrator import stepping
from simkit.dynamics.point import ACCELERATION, POSITION, ROWS_PER_PARAMETER, SPARE
from simkit.environment.dates import elapsed

# The constants begin with: the callback's address; the numbers of blocks, of rows in one, and of parameters;
# the next block; whether partials are wanted; and whether any node is astray.
_CALLBACK, _BLOCKS, _ROWS, _PARAMETERS, _NEXT, _PARTIALS, _ASTRAY, _TABLE = range(8)
# The answers are the rows of a point from ACCELERATION on, and then the partials by each parameter.
_OF_THE_POINT = SPARE - ACCELERATION
# A step that is being tried may pass through the ground or diverge. No such step lasts, and a user's function
# need not hold there. These limit the squared distance from the Earth's centre.
_NEAREST, _FARTHEST = (WGS84_RADIUS * (1 - WGS84_FLATTENING)) ** 2, 1e26
# The callback reads none of a plugin's four arguments, and the C conventions let it declare only the first.
_SIGNATURE = ctypes.CFUNCTYPE(None, ctypes.c_void_p)


@inline
def _fill_table(point: Pointer, own: Pointer, constants: Pointer) -> None:
    blocks, table, astray = int(constants[_BLOCKS]), address(constants, _TABLE), False
    for block in range(blocks):
        first = block * int(constants[_ROWS])
        for row in range(ACCELERATION):
            put(table, row * blocks + block, lanes_at(point, first + row))
        for index in range(int(constants[_PARAMETERS])):
            put(
                table,
                (ACCELERATION + index) * blocks + block,
                lanes_at(own, first + ROWS_PER_PARAMETER * index),
            )
        position = vector_at(point, first + POSITION)
        within = (position @ position > _NEAREST) & (position @ position < _FARTHEST)
        astray |= any_across(where(within, 0.0, 1.0) > 0.0)
    constants[_ASTRAY] = astray


@Plugin
def python_force(point: Pointer, own: Pointer, constants: Pointer, partials: int) -> None:
    block, blocks, parameters = int(constants[_NEXT]), int(constants[_BLOCKS]), int(constants[_PARAMETERS])
    if block == 0:
        _fill_table(point, own, constants)
        constants[_PARTIALS] = partials
        call_plugin(int(constants[_CALLBACK]), point, own, constants, partials)
    constants[_NEXT] = (block + 1) % blocks
    answers = address(constants, _TABLE + WIDTH * ((ACCELERATION + parameters) * blocks + block))
    for row in range(_OF_THE_POINT if partials else 3):
        add_to(point, ACCELERATION + row, lanes_at(answers, row * blocks))
    for index in range(parameters if partials else 0):
        for axis in range(3):
            partial = lanes_at(answers, (_OF_THE_POINT + 3 * index + axis) * blocks)
            put(own, ROWS_PER_PARAMETER * index + 1 + axis, partial)


def build(model: user_force.Force, settings: Any, context: Context) -> Force:
    """`settings` is the force's entry in [forces]: the values of its parameters, or true if it has none."""
    model.require_code()
    mass = Parameter("mass", context.spacecraft.mass, "kg")
    return Force(
        model.name,
        python_force,
        parameters=(mass, *model.parameters({} if settings is True else settings)),
        breaks=tuple(elapsed(moment, context.environment.epoch) for moment in model.breaks),
        shadowed=model.shadowed,
        python=model,
    )


class _Evaluator:
    """Turns tables into answers, for one force. Partials by parameters that are not `solved` are zero."""

    def __init__(self, force: Force, solved: Collection[str]) -> None:
        self._model: user_force.Force = force.python
        self._keys = ("mass", *self._model.units)
        self._solved = [key for key, p in zip(self._keys, force.parameters, strict=True) if p.name in solved]
        self._checked = False

    def __call__(self, table: Floats, partials: bool) -> Floats:
        """All rows of the answers, or without partials the first three."""
        model = self._model
        if partials:
            acceleration, found = model.with_partials(table, self._solved)
            by_state = (found[key].reshape(9, -1) for key in ("position", "velocity"))
            zero = np.zeros(acceleration.shape)
            answers = np.concatenate([acceleration, *by_state, *(found.get(key, zero) for key in self._keys)])
        else:
            answers = acceleration = model.evaluate(table, model)
        self._checked = self._checked or model.check_independence(table, model, acceleration)
        return answers


def add_force(force: Force, points: Floats, row: int) -> None:
    """Do what a compiled force does, on points (n, rows) in which its parameters begin at `row`."""
    own = [row + ROWS_PER_PARAMETER * index for index in range(len(force.parameters))]
    evaluate = _Evaluator(force, [parameter.name for parameter in force.parameters])
    answers = evaluate(points.T[[*range(ACCELERATION), *own]], True).T
    points[:, ACCELERATION:SPARE] += answers[:, :_OF_THE_POINT]
    points[:, [first + 1 + axis for first in own for axis in range(3)]] = answers[:, _OF_THE_POINT:]


class Relay:
    """Serves the forces in Python for one integration. The integrator takes its `calls` and `constants`.

    An exception cannot pass through compiled code, so it stops the orbits and is kept for `check` to raise.
    """

    def __init__(
        self,
        forces: Sequence[Force],
        calls: Ints,
        constants: Floats,
        points: Floats,
        orbits: Any,
        solved: Collection[str],
    ) -> None:
        blocks, rows, _ = points.shape
        in_python = {index: force for index, force in enumerate(forces) if force.python}
        sizes = [
            _TABLE + (SPARE + 4 * len(force.parameters)) * blocks * WIDTH for force in in_python.values()
        ]
        self.calls, self.constants = calls.copy(), np.append(constants, np.zeros(sum(sizes)))
        self._raised: list[BaseException] = []
        self._callbacks = []
        start = len(constants)
        for (index, force), size in zip(in_python.items(), sizes, strict=True):
            own = self.constants[start : start + size]
            own[_BLOCKS], own[_ROWS], own[_PARAMETERS] = blocks, rows, len(force.parameters)
            server = _serve(_Evaluator(force, solved), own, orbits, self._raised)
            next(server)
            self._callbacks.append(callback := _SIGNATURE(server.send))
            own[_CALLBACK] = ctypes.cast(callback, ctypes.c_void_p).value
            self.calls[index, 2] = start
            start += size

    def check(self) -> None:
        if self._raised:
            raise self._raised[0]


def _answer_some(evaluate: _Evaluator, table: Floats, answers: Floats, orbits: Any, partials: bool) -> None:
    """Only for the nodes that are not astray, of the orbits that still wait. The others get zeros."""
    squared = np.einsum("in,in->n", *[table[POSITION : POSITION + 3]] * 2)
    pending = np.tile(orbits["pending"] != 0, len(squared) // len(orbits))
    wanted = pending & (squared > _NEAREST) & (squared < _FARTHEST)
    answers[:] = 0.0
    if wanted.any():
        found = evaluate(table.compress(wanted, axis=1), partials)
        answers[: len(found), wanted] = found


def _serve(
    evaluate: _Evaluator, own: Floats, orbits: Any, raised: list[BaseException]
) -> Generator[None, Any, None]:
    """The callback is a generator because one resumes inside its `try`.

    Ctrl-C during compiled code is raised at the first instruction of Python after it. In a function that
    comes before any `try`, and ctypes would print the exception and go on with no force.
    """
    both, inputs = own[_TABLE:].reshape(-1, int(own[_BLOCKS]) * WIDTH), ACCELERATION + int(own[_PARAMETERS])
    table, answers = both[:inputs], both[inputs:]
    try:
        while True:
            yield
            if raised:
                continue
            if own[_ASTRAY] or (len(orbits) > 1 and not orbits["pending"].all()):
                _answer_some(evaluate, table, answers, orbits, bool(own[_PARTIALS]))
            else:
                found = evaluate(table, bool(own[_PARTIALS]))
                answers[: len(found)] = found
    except GeneratorExit:
        raise
    except BaseException as error:
        raised.append(error)
        orbits["status"], orbits["pending"] = stepping.FAILED, 0
    while True:
        yield
