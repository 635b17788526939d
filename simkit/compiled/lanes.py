"""The vocabulary of kernels: scalars, vectors and matrices, each holding eight cases side by side.

Inside a kernel they take `+ - * /`, `@` and comparisons, and mix with plain numbers. A comparison gives a
`Mask`, which takes `& | ~`. No operation lets one lane affect another, except those that say "across".
Memory is addressed in rows of `WIDTH` doubles: a vector takes three rows, a matrix nine, row by row.
"""

import ctypes
import math
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types

from simkit.compiled import codegen
from simkit.compiled.codegen import DOUBLES, LANES, MATRIX, VECTOR, Emitter, primitive, widest
from simkit.core.arrays import Floats

WIDTH = codegen.WIDTH

# These exist only in compiled code, where numba checks them.
Lanes: TypeAlias = Any
Vector: TypeAlias = Any
Matrix: TypeAlias = Any
Mask: TypeAlias = Any
Pointer: TypeAlias = Any


def aligned_empty(*shape: int) -> Floats:
    """An uninitialised array that starts on a cache line, so that no row of lanes straddles two."""
    size = math.prod(shape)
    buffer = np.empty(size + WIDTH)
    skip = -ctypes.addressof(ctypes.c_char.from_buffer(buffer.data)) // 8 % WIDTH
    return buffer[skip : skip + size].reshape(shape)


def to_blocks(table: Floats) -> Floats:
    """A table (n, k) as blocks (ceil(n / WIDTH), k, WIDTH); spare lanes repeat the last row."""
    padded = np.empty((len(table) + -len(table) % WIDTH, table.shape[1]))
    padded[: len(table)], padded[len(table) :] = table, table[-1:]
    return np.ascontiguousarray(padded.reshape(-1, WIDTH, table.shape[1]).swapaxes(1, 2))


def from_blocks(blocks: Floats, count: int) -> Floats:
    """The inverse of `to_blocks`."""
    return blocks.swapaxes(1, 2).reshape(-1, blocks.shape[1])[:count]


@primitive(types.CPointer(types.float64))
def address(e: Emitter) -> Any:
    """address(memory, n): a pointer n doubles into a contiguous array or past a pointer."""
    return e.pointer(e.integer(1))


def _loader(kind: codegen.Tensor) -> Callable[..., Any]:
    def load(e: Emitter) -> list[Any]:
        """(memory, row): the value that starts at this row."""
        return [e.builder.load(row, align=8) for row in e.rows(kind.size)]

    return primitive(kind)(load)


lanes_at, vector_at, matrix_at = _loader(LANES), _loader(VECTOR), _loader(MATRIX)


@primitive(types.none)
def put(e: Emitter) -> None:
    """put(memory, row, value): store a scalar, vector or matrix from this row on."""
    parts = e.parts(2)
    for part, row in zip(parts, e.rows(len(parts)), strict=True):
        e.builder.store(part, row, align=8)


@primitive(types.none)
def add_to(e: Emitter) -> None:
    """add_to(memory, row, value): add to what is stored there."""
    parts = e.parts(2)
    for part, row in zip(parts, e.rows(len(parts)), strict=True):
        e.builder.store(e.arithmetic("fadd", e.builder.load(row, align=8), part), row, align=8)


@primitive(types.none)
def call_plugin(e: Emitter) -> None:
    """call_plugin(address, pointer, pointer, pointer, integer): run a `Plugin`."""
    arguments = [*e.values[1:4], e.integer(4)]
    kind = ir.FunctionType(ir.VoidType(), [argument.type for argument in arguments])
    e.builder.call(e.builder.inttoptr(e.integer(0), kind.as_pointer()), arguments)


@primitive(LANES)
def spread(e: Emitter) -> list[Any]:
    """spread(number): the same number in all lanes."""
    return e.parts(0)


@primitive(VECTOR)
def vector(e: Emitter) -> list[Any]:
    """vector(x, y, z), from scalars or plain numbers."""
    return e.parts(0) + e.parts(1) + e.parts(2)


@primitive(MATRIX)
def matrix(e: Emitter) -> list[Any]:
    """matrix(first, second, third), from its rows."""
    return e.parts(0) + e.parts(1) + e.parts(2)


@primitive(lambda kind: types.UniTuple(LANES if kind == VECTOR else VECTOR, 3))
def split(e: Emitter) -> Any:
    """split(value): the three components of a vector, or the three rows of a matrix."""
    parts = e.parts(0)
    size = len(parts) // 3
    pieces = [cgutils.pack_array(e.builder, parts[k * size : (k + 1) * size]) for k in range(3)]
    return cgutils.pack_array(e.builder, pieces)


@primitive(MATRIX)
def transpose(e: Emitter) -> list[Any]:
    parts = e.parts(0)
    return parts[0::3] + parts[1::3] + parts[2::3]


@primitive(MATRIX)
def diagonal(e: Emitter) -> list[Any]:
    """diagonal(scalar): that multiple of the identity."""
    value = e.parts(0)[0]
    return [DOUBLES(None) if index % 4 else value for index in range(9)]


@primitive(MATRIX)
def outer(e: Emitter) -> list[Any]:
    """outer(a, b): the matrix a b^T."""
    return [e.arithmetic("fmul", left, right) for left in e.parts(0) for right in e.parts(1)]


@primitive(MATRIX)
def cross_matrix(e: Emitter) -> list[Any]:
    """cross_matrix(a): the matrix that takes b to a x b."""
    (x, y, z), minus, zero = e.parts(0), e.builder.fneg, DOUBLES(None)
    return [zero, minus(z), y, z, zero, minus(x), minus(y), x, zero]


@primitive(VECTOR)
def cross(e: Emitter) -> list[Any]:
    a, b = e.parts(0), e.parts(1)
    pairs = (1, 2), (2, 0), (0, 1)
    return [e.sum_of_products([a[i], e.builder.fneg(a[j])], [b[j], b[i]]) for i, j in pairs]


@primitive(lambda mask, *kinds: widest(*kinds))
def where(e: Emitter) -> list[Any]:
    """where(mask, a, b): a in the lanes where the mask holds, else b."""
    return e.elementwise(e.builder.select)


def _extreme(symbol: str) -> Callable[..., Any]:
    def extreme(e: Emitter) -> list[Any]:
        """(a, b): b if either is NaN."""
        return e.elementwise(lambda a, b: e.builder.select(e.builder.fcmp_ordered(symbol, a, b), a, b))

    return primitive(widest)(extreme)


def _intrinsic(name: str) -> Callable[..., Any]:
    return primitive(widest)(lambda e: e.elementwise(lambda x: e.call(f"llvm.{name}.v8f64", DOUBLES, x)))


minimum, maximum = _extreme("<"), _extreme(">")
sqrt, absolute, floor = _intrinsic("sqrt"), _intrinsic("fabs"), _intrinsic("floor")
log = _intrinsic("log")  # the C library's, lane by lane


@primitive(LANES)
def arctan2(e: Emitter) -> list[Any]:
    """arctan2(y, x): the C library's, lane by lane."""
    result = DOUBLES(None)
    for index in map(ir.IntType(32), range(WIDTH)):
        y, x = (e.builder.extract_element(e.parts(k)[0], index) for k in range(2))
        result = e.builder.insert_element(result, e.call("atan2", ir.DoubleType(), y, x), index)
    return [result]


@primitive(LANES)
def power_of_two(e: Emitter) -> list[Any]:
    """power_of_two(k): 2^k for whole k from -1022 to 1023, built from its bits."""
    biased = e.arithmetic("fadd", e.parts(0)[0], DOUBLES([2.0**52 + 1023] * WIDTH))
    bits = e.builder.shl(e.builder.bitcast(biased, codegen.INTEGERS), codegen.INTEGERS([52] * WIDTH))
    return [e.builder.bitcast(bits, DOUBLES)]


@primitive(LANES)
def gather(e: Emitter) -> list[Any]:
    """gather(memory, index): in each lane, the double at that lane's whole-numbered index."""
    indices, result = e.builder.fptosi(e.parts(1)[0], codegen.INTEGERS), DOUBLES(None)
    for index in map(ir.IntType(32), range(WIDTH)):
        value = e.builder.load(e.pointer(e.builder.extract_element(indices, index)))
        result = e.builder.insert_element(result, value, index)
    return [result]


@primitive(types.float64)
def lane(e: Emitter) -> Any:
    """lane(scalar, k): the number in lane k."""
    return e.builder.extract_element(e.parts(0)[0], e.integer(1))


def _bits(e: Emitter) -> Any:
    return e.builder.zext(e.builder.bitcast(e.parts(0)[0], ir.IntType(WIDTH)), ir.IntType(64))


@primitive(types.boolean)
def any_across(e: Emitter) -> Any:
    """any_across(mask): whether it holds in some lane."""
    return e.builder.icmp_unsigned("!=", _bits(e), ir.IntType(64)(0))


@primitive(types.int64)
def first_across(e: Emitter) -> Any:
    """first_across(mask): the first lane in which it holds."""
    return e.builder.cttz(_bits(e), ir.IntType(1)(0))


@primitive(types.float64)
def maximum_across(e: Emitter) -> Any:
    """maximum_across(scalar): the largest number in any lane. The lanes must hold no NaN."""
    value, step = e.parts(0)[0], WIDTH
    while step := step // 2:
        order = ir.VectorType(ir.IntType(32), WIDTH)([index ^ step for index in range(WIDTH)])
        other = e.builder.shuffle_vector(value, value, order)
        value = e.builder.select(e.builder.fcmp_ordered(">", value, other), value, other)
    return e.builder.extract_element(value, ir.IntType(32)(0))
