"""Teaches numba the types behind `lanes`: eight doubles that every operation handles at once.

The values are LLVM vectors, so the code is vectorised by construction. LLVM maps them to whatever the
processor has: one AVX-512 register, two of AVX2, or four of SSE or NEON.
"""

import math
import operator
from collections.abc import Callable, Sequence
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.core.typing.templates import AbstractTemplate, infer_global, signature
from numba.extending import lower_builtin, models, register_model

WIDTH = 8
DOUBLES = ir.VectorType(ir.DoubleType(), WIDTH)
FLAGS = ir.VectorType(ir.IntType(1), WIDTH)
INTEGERS = ir.VectorType(ir.IntType(64), WIDTH)
_FUSE = ("contract",)  # allows fused multiply-add, and no reordering


class Tensor(types.Type):  # type: ignore[misc]
    """A scalar, vector or matrix whose every element is a row of lanes."""

    def __init__(self, name: str, shape: tuple[int, ...], element: Any) -> None:
        self.size = math.prod(shape)
        self.llvm = ir.ArrayType(element, self.size)
        super().__init__(name)


LANES = Tensor("Lanes", (), DOUBLES)
VECTOR = Tensor("Vector", (3,), DOUBLES)
MATRIX = Tensor("Matrix", (3, 3), DOUBLES)
MASK = Tensor("Mask", (), FLAGS)
register_model(Tensor)(lambda manager, tensor: models.PrimitiveModel(manager, tensor, tensor.llvm))


class Emitter:
    """Writes the LLVM instructions of one operation."""

    def __init__(self, context: Any, builder: Any, kinds: Sequence[Any], values: Sequence[Any]) -> None:
        self.context, self.builder, self.kinds, self.values = context, builder, kinds, values

    def parts(self, argument: int) -> list[Any]:
        """The elements of a tensor argument. A plain number counts as a scalar, the same in all lanes."""
        kind, value = self.kinds[argument], self.values[argument]
        if isinstance(kind, Tensor):
            return [self.builder.extract_value(value, index) for index in range(kind.size)]
        number = self.context.cast(self.builder, value, kind, types.float64)
        single = self.builder.insert_element(DOUBLES(ir.Undefined), number, ir.IntType(32)(0))
        return [self.builder.shuffle_vector(single, single, ir.VectorType(ir.IntType(32), WIDTH)(None))]

    def elementwise(self, emit: Callable[..., Any]) -> list[Any]:
        """Apply `emit` to matching elements of all arguments; scalars pair with every element."""
        arguments = [self.parts(index) for index in range(len(self.values))]
        size = max(map(len, arguments))
        return [emit(*(parts[index % len(parts)] for parts in arguments)) for index in range(size)]

    def integer(self, argument: int) -> Any:
        return self.context.cast(self.builder, self.values[argument], self.kinds[argument], types.int64)

    def pointer(self, offset: Any) -> Any:
        """The address `offset` doubles into the first argument, a pointer or a contiguous array."""
        kind, base = self.kinds[0], self.values[0]
        if isinstance(kind, types.Array):
            base = self.context.make_array(kind)(self.context, self.builder, base).data
        return self.builder.gep(base, [offset], inbounds=True)

    def rows(self, count: int) -> list[Any]:
        """Addresses of `count` rows of lanes in the first argument, from the row in the second."""
        first = self.pointer(self.builder.mul(self.integer(1), ir.IntType(64)(WIDTH)))
        first = self.builder.bitcast(first, DOUBLES.as_pointer())
        return [self.builder.gep(first, [ir.IntType(64)(row)], inbounds=True) for row in range(count)]

    def call(self, name: str, result: Any, *arguments: Any) -> Any:
        kind = ir.FunctionType(result, [argument.type for argument in arguments])
        return self.builder.call(cgutils.get_or_insert_function(self.builder.module, kind, name), arguments)

    def arithmetic(self, instruction: str, left: Any, right: Any) -> Any:
        return getattr(self.builder, instruction)(left, right, flags=_FUSE)

    def sum_of_products(self, left: Sequence[Any], right: Sequence[Any]) -> Any:
        total = self.builder.fmul(left[0], right[0])
        for first, second in zip(left[1:], right[1:], strict=True):
            total = self.call("llvm.fmuladd.v8f64", DOUBLES, first, second, total)
        return total


def widest(*kinds: Any) -> Any:
    """The type of an elementwise result, or None if the shapes do not go together."""
    shaped = {kind for kind in kinds if kind in (VECTOR, MATRIX)}
    return None if len(shaped) > 1 else shaped.pop() if shaped else LANES


def _define(key: Any, result: Any, emit: Callable[[Emitter], Any], patterns: Sequence[Sequence[Any]]) -> None:
    def generic(_: Any, kinds: Sequence[Any], keywords: Any) -> Any:
        if len(patterns) > 1 and not any(isinstance(kind, Tensor) for kind in kinds):
            return None  # an operator on plain numbers is numba's own
        returned = result if isinstance(result, types.Type) else result(*kinds)
        return None if returned is None else signature(returned, *map(types.unliteral, kinds))

    def lower(context: Any, builder: Any, call: Any, values: Sequence[Any]) -> Any:
        value = emit(Emitter(context, builder, call.args, values))
        if isinstance(call.return_type, Tensor):
            return cgutils.pack_array(builder, value)
        return context.get_dummy_value() if value is None else value

    template = type("LanesTemplate", (AbstractTemplate,), {"key": staticmethod(key), "generic": generic})
    infer_global(key, types.Function(template))
    for pattern in patterns:
        lower_builtin(key, *pattern)(lower)


def primitive(result: Any) -> Callable[[Callable[[Emitter], Any]], Callable[..., Any]]:
    """Turn a function that emits instructions into one that kernels call.

    `result` is the type returned, or a function that gives it from the types of the arguments.
    """

    def decorate(emit: Callable[[Emitter], Any]) -> Callable[..., Any]:
        def only_in_kernels(*arguments: Any) -> Any:
            raise TypeError("Operations on lanes work only inside compiled kernels.")

        only_in_kernels.__doc__ = emit.__doc__
        only_in_kernels.__name__ = only_in_kernels.__qualname__ = emit.__name__
        _define(only_in_kernels, result, emit, [[types.VarArg(types.Any)]])
        return only_in_kernels

    return decorate


def _matrix_product(e: Emitter) -> list[Any]:
    """`@` as in numpy: vector @ vector is the dot product, and vector @ matrix uses the transpose."""
    left, right = e.parts(0), e.parts(1)
    rows = [left[start : start + 3] for start in range(0, len(left), 3)]
    columns = [right] if len(right) == 3 else [right[start::3] for start in range(3)]
    return [e.sum_of_products(row, column) for row in rows for column in columns]


def _define_operators() -> None:
    def elementwise(keys: Sequence[Any], result: Any, emit: Callable[..., Any], *detail: str) -> None:
        for key in keys:
            _define(key, result, lambda e: e.elementwise(lambda *parts: emit(e, *detail, *parts)), binary)

    binary: list[list[Any]] = [[Tensor, Tensor], [Tensor, types.Number], [types.Number, Tensor]]
    for name, instruction in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
        keys = getattr(operator, name), getattr(operator, f"i{name}")
        elementwise(keys, widest, Emitter.arithmetic, instruction)
    for name, symbol in {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "=="}.items():
        elementwise([getattr(operator, name)], MASK, lambda e, *a: e.builder.fcmp_ordered(*a), symbol)
    elementwise([operator.and_, operator.iand], MASK, lambda e, a, b: e.builder.and_(a, b))
    elementwise([operator.or_, operator.ior], MASK, lambda e, a, b: e.builder.or_(a, b))

    products = {(VECTOR, VECTOR): LANES, (MATRIX, MATRIX): MATRIX}
    _define(operator.matmul, lambda *kinds: products.get(kinds, VECTOR), _matrix_product, binary)
    unary = [[Tensor], [Tensor, Tensor]]
    _define(operator.neg, widest, lambda e: e.elementwise(e.builder.fneg), unary)
    _define(operator.invert, MASK, lambda e: [e.builder.xor(e.parts(0)[0], FLAGS([1] * WIDTH))], unary)


_define_operators()
