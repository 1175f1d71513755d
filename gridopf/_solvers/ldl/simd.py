"""Vectors of four doubles for kernels, and 4×4 blocks as four such columns.

Numba does not turn loops of length four into vector instructions, so these map straight to LLVM's vector type. LLVM
picks whatever the processor has. Offsets count doubles from the start of a contiguous array and are not checked.
"""

from __future__ import annotations

import operator
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.registry import cpu_target
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

Vector: TypeAlias = Any
Block: TypeAlias = Any

_VECTOR = ir.VectorType(ir.DoubleType(), 4)
_INDEX = ir.IntType(32)
_FUSE = ["contract"]
HAS_WIDE_VECTORS = "+avx512f" in cpu_target.target_context.codegen().magic_tuple()[2]
"""Whether the registers hold two stacks at once. Numba keeps a cache for each kind of processor."""


class _VectorType(types.Type):  # type: ignore[misc]
    def __init__(self, width: int) -> None:
        super().__init__(name=f"gridopf.Vector{width}")
        self.width = width


_vector = _VectorType(4)
_block, _stack = types.UniTuple(_vector, 4), types.UniTuple(_VectorType(8), 4)
register_model(_VectorType)(
    lambda manager, kind: models.PrimitiveModel(manager, kind, ir.VectorType(ir.DoubleType(), kind.width))
)


def _instruction(result: Any, *parameters: Any) -> Callable[[Callable[..., Any]], Any]:
    """Turn `emit(builder, *values)` into a function for kernels. An array parameter arrives as its data pointer."""

    def define(emit: Callable[..., Any]) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            values = [
                context.make_array(kind)(context, builder, value).data if isinstance(kind, types.Array) else value
                for kind, value in zip(signature.args, arguments, strict=True)
            ]
            value = emit(builder, *values)
            return context.make_tuple(builder, result, value) if result in (_block, _stack) else value

        def typed(*given: Any) -> Any:
            kinds = [kind if wanted is types.Array else wanted for kind, wanted in zip(given, parameters, strict=True)]
            return result(*kinds), generate

        # Numba reads the number of arguments off the typing function.
        by_count = {
            1: lambda _, a: typed(a),
            2: lambda _, a, b: typed(a, b),
            3: lambda _, a, b, c: typed(a, b, c),
            4: lambda _, a, b, c, d: typed(a, b, c, d),
            5: lambda _, a, b, c, d, e: typed(a, b, c, d, e),
        }
        typing = by_count[len(parameters)]
        typing.__name__, typing.__doc__ = emit.__name__, emit.__doc__
        return intrinsic(typing)

    return define


def _shuffle(builder: Any, a: Any, b: Any, lanes: Sequence[int]) -> Any:
    return builder.shuffle_vector(a, b, ir.VectorType(_INDEX, len(lanes))(list(lanes)))


def _splat(builder: Any, scalar: Any, width: int = 4) -> Any:
    single = builder.insert_element(_VECTOR(None), scalar, _INDEX(0))
    return _shuffle(builder, single, single, [0] * width)


def _address(builder: Any, data: Any, offset: Any, width: int = 4) -> Any:
    return builder.bitcast(builder.gep(data, [offset]), ir.VectorType(ir.DoubleType(), width).as_pointer())


def _columns(builder: Any, block: Any) -> list[Any]:
    return [builder.extract_value(block, column) for column in range(4)]


def _column_addresses(builder: Any, data: Any, index: Any) -> list[Any]:
    start = builder.mul(index, index.type(16))
    return [_address(builder, data, builder.add(start, index.type(4 * column))) for column in range(4)]


def _combine(builder: Any, columns: Sequence[Any], factors: Sequence[Any]) -> Any:
    """Σ columns · factors."""
    total = None
    for column, factor in zip(columns, factors, strict=True):
        term = builder.fmul(column, factor, flags=_FUSE)
        total = term if total is None else builder.fadd(total, term, flags=_FUSE)
    return total


def _lanes(builder: Any, value: Any) -> list[Any]:
    return [_shuffle(builder, value, value, [k] * 4) for k in range(4)]


def _transposed(builder: Any, columns: Sequence[Any]) -> list[Any]:
    pairs = [[_shuffle(builder, columns[c], columns[c + 1], [r, 4 + r, 2 + r, 6 + r]) for c in (0, 2)] for r in (0, 1)]
    return [_shuffle(builder, pairs[r][0], pairs[r][1], [h, h + 1, h + 4, h + 5]) for h in (0, 2) for r in (0, 1)]


def _spread(builder: Any, data: Any, offset: Any, width: int = 4) -> list[Any]:
    """Four doubles, each over a vector. That is free while loading them."""
    places = [builder.gep(data, [builder.add(offset, offset.type(k))]) for k in range(4)]
    return [_splat(builder, builder.load(place), width) for place in places]


def _minus_outer(builder: Any, block: Any, a: Any, data: Any, offset: Any) -> list[Any]:
    pairs = zip(_columns(builder, block), _spread(builder, data, offset, a.type.count), strict=True)
    return [builder.fsub(column, builder.fmul(a, factor, flags=_FUSE), flags=_FUSE) for column, factor in pairs]


def _sums(builder: Any, columns: Sequence[Any]) -> Any:
    def folded(a: Any, b: Any, *lanes: Sequence[int]) -> Any:
        return builder.fadd(*(_shuffle(builder, a, b, half) for half in lanes))

    low, high = (folded(columns[c], columns[c + 1], [0, 4, 2, 6], [1, 5, 3, 7]) for c in (0, 2))
    return folded(low, high, [0, 1, 6, 7], [2, 3, 4, 5])


@_instruction(_vector, *[types.float64] * 4)
def vector(builder: Any, *scalars: Any) -> Any:
    """vector(a, b, c, d)."""
    value = _VECTOR(None)
    for position, scalar in enumerate(scalars):
        value = builder.insert_element(value, scalar, _INDEX(position))
    return value


@_instruction(_vector, types.int64)
def unit(builder: Any, position: Any) -> Any:
    """A column of the identity."""
    table = ir.ArrayType(ir.DoubleType(), 7)([0.0, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0])
    data = builder.module.globals.get("gridopf.units") or cgutils.global_constant(builder, "gridopf.units", table)
    first = builder.bitcast(data, ir.DoubleType().as_pointer())
    return builder.load(_address(builder, first, builder.sub(position.type(3), position)), align=8)


@_instruction(_vector, _vector)
def swap_neighbours(builder: Any, value: Any) -> Any:
    """(b, a, d, c) from (a, b, c, d)."""
    return _shuffle(builder, value, value, [1, 0, 3, 2])


@_instruction(types.float64, _vector, types.int64)
def lane(builder: Any, value: Any, position: Any) -> Any:
    """One entry of a vector."""
    return builder.extract_element(value, position)


@_instruction(types.float64, _vector, _vector)
def dot(builder: Any, a: Any, b: Any) -> Any:
    """The inner product."""
    product = builder.fmul(a, b)
    halves = builder.fadd(*(_shuffle(builder, product, product, lanes) for lanes in ([0, 1], [2, 3])))
    return builder.fadd(*(builder.extract_element(halves, _INDEX(k)) for k in (0, 1)))


@_instruction(types.int64, types.float64)
def rank(builder: Any, value: Any) -> Any:
    """A double's bits, which sort as it does if it is not negative. LLVM vectorises a maximum of integers only."""
    return builder.bitcast(value, ir.IntType(64))


@_instruction(types.float64, types.int64)
def ranked(builder: Any, bits: Any) -> Any:
    """The inverse of `rank`."""
    return builder.bitcast(bits, ir.DoubleType())


@_instruction(types.float64, types.Array, types.int64)
def element(builder: Any, data: Any, offset: Any) -> Any:
    """One double from an offset."""
    return builder.load(builder.gep(data, [offset]))


@_instruction(_vector, types.Array, types.int64)
def load(builder: Any, data: Any, offset: Any) -> Any:
    """Four doubles from an offset."""
    return builder.load(_address(builder, data, offset), align=8)


@_instruction(types.void, types.Array, types.int64, _vector)
def store(builder: Any, data: Any, offset: Any, value: Any) -> None:
    """Write four doubles at an offset."""
    builder.store(value, _address(builder, data, offset), align=8)


@_instruction(types.void, types.Array, types.int64)
def prefetch(builder: Any, data: Any, offset: Any) -> None:
    """Ask for the cache line at an offset, without waiting for it."""
    address = builder.bitcast(builder.gep(data, [offset]), ir.IntType(8).as_pointer())
    kind = ir.FunctionType(ir.VoidType(), [address.type, _INDEX, _INDEX, _INDEX])
    function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
    builder.call(function, [address, _INDEX(0), _INDEX(3), _INDEX(1)])


@_instruction(_vector, types.Array, types.int64, types.int64)
def load_pairs(builder: Any, data: Any, *offsets: Any) -> Any:
    """Two doubles from each of two offsets."""
    first, second = (builder.load(_address(builder, data, at, 2), align=8) for at in offsets)
    return _shuffle(builder, first, second, range(4))


@_instruction(_vector, types.Array, types.Array, types.int64)
def load_halves(builder: Any, first: Any, second: Any, offset: Any) -> Any:
    """Two doubles from each of two arrays."""
    low, high = (builder.load(_address(builder, data, offset, 2), align=8) for data in (first, second))
    return _shuffle(builder, low, high, range(4))


@_instruction(types.void, types.Array, types.Array, types.int64, _vector)
def store_halves(builder: Any, first: Any, second: Any, offset: Any, value: Any) -> None:
    """Write a vector's halves to two arrays."""
    for data, lanes in ((first, [0, 1]), (second, [2, 3])):
        builder.store(_shuffle(builder, value, value, lanes), _address(builder, data, offset, 2), align=8)


@_instruction(types.void, types.Array, types.int64, types.int64, _vector)
def add_pairs(builder: Any, data: Any, first: Any, second: Any, value: Any) -> None:
    """Add a vector's halves at two offsets."""
    for offset, lanes in ((first, [0, 1]), (second, [2, 3])):
        address = _address(builder, data, offset, 2)
        total = builder.fadd(builder.load(address, align=8), _shuffle(builder, value, value, lanes))
        builder.store(total, address, align=8)


@_instruction(_block, types.Array, types.int64)
def load_block(builder: Any, data: Any, index: Any) -> Any:
    """Block number `index` of an array laid out as [block, column, row]."""
    return [builder.load(address, align=8) for address in _column_addresses(builder, data, index)]


@_instruction(types.void, types.Array, types.int64, _block)
def store_block(builder: Any, data: Any, index: Any, block: Any) -> None:
    """Overwrite block number `index`."""
    for address, column in zip(_column_addresses(builder, data, index), _columns(builder, block), strict=True):
        builder.store(column, address, align=8)


@_instruction(types.void, types.Array, types.int64, _block)
def add_block(builder: Any, data: Any, index: Any, block: Any) -> None:
    """Add to block number `index`."""
    for address, column in zip(_column_addresses(builder, data, index), _columns(builder, block), strict=True):
        builder.store(builder.fadd(builder.load(address, align=8), column), address, align=8)


@_instruction(_block, _block)
def transpose(builder: Any, block: Any) -> Any:
    """Aᵀ."""
    return _transposed(builder, _columns(builder, block))


@_instruction(_vector, _block, _vector)
def apply(builder: Any, block: Any, value: Any) -> Any:
    """A x."""
    return _combine(builder, _columns(builder, block), _lanes(builder, value))


@_instruction(_vector, _block)
def column_sums(builder: Any, block: Any) -> Any:
    """The sum of each column."""
    return _sums(builder, _columns(builder, block))


@_instruction(_vector, _block, _vector)
def apply_transposed(builder: Any, block: Any, value: Any) -> Any:
    """Aᵀ x."""
    return _sums(builder, [builder.fmul(column, value) for column in _columns(builder, block)])


@_instruction(_block, _block, types.Array, types.int64)
def times_stored(builder: Any, block: Any, data: Any, index: Any) -> Any:
    """A B, where B is block number `index`."""
    start, columns = builder.mul(index, index.type(16)), _columns(builder, block)
    return [
        _combine(builder, columns, _spread(builder, data, builder.add(start, index.type(k)))) for k in (0, 4, 8, 12)
    ]


@_instruction(_block, _block, _vector, types.Array, types.int64)
def minus_stored_outer(builder: Any, block: Any, a: Any, data: Any, offset: Any) -> Any:
    """C − a bᵀ, with b at an offset."""
    return _minus_outer(builder, block, a, data, offset)


@_instruction(_stack, _block, _block)
def stack(builder: Any, upper: Any, lower: Any) -> Any:
    """Two blocks as one of eight rows. A processor without vectors that wide takes them one after the other."""
    pairs = zip(_columns(builder, upper), _columns(builder, lower), strict=True)
    return [_shuffle(builder, above, below, range(8)) for above, below in pairs]


@_instruction(types.void, types.Array, types.int64, types.int64, _stack)
def store_stack(builder: Any, data: Any, upper: Any, lower: Any, value: Any) -> None:
    """Overwrite two blocks."""
    for index, lanes in ((upper, range(4)), (lower, range(4, 8))):
        for address, column in zip(_column_addresses(builder, data, index), _columns(builder, value), strict=True):
            builder.store(_shuffle(builder, column, column, lanes), address, align=8)


@_instruction(_stack, _stack, types.Array, types.int64, types.Array, types.int64)
def minus_stacked_outer(builder: Any, value: Any, blocks: Any, at: Any, data: Any, offset: Any) -> Any:
    """C − a bᵀ, where a is the column `at` an offset above that of the next block, and b is at the other offset."""
    halves = [builder.load(_address(builder, blocks, builder.add(at, at.type(k))), align=8) for k in (0, 16)]
    return _minus_outer(builder, value, _shuffle(builder, halves[0], halves[1], range(8)), data, offset)


@_instruction(_block, _block, _vector, _vector)
def plus_outer(builder: Any, block: Any, a: Any, b: Any) -> Any:
    """C + a bᵀ."""
    pairs = zip(_columns(builder, block), _lanes(builder, b), strict=True)
    return [builder.fadd(column, builder.fmul(a, factor, flags=_FUSE), flags=_FUSE) for column, factor in pairs]


def _define_operator(operation: Any, instruction: str, left: Any) -> None:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        first = arguments[0] if left is _vector else _splat(builder, arguments[0])
        return getattr(builder, instruction)(first, arguments[1], flags=_FUSE)

    type_callable(operation)(lambda _: lambda a, b: _vector if (a, b) == (left, _vector) else None)
    lower_builtin(operation, left, _vector)(generate)


_define_operator(operator.add, "fadd", _vector)
_define_operator(operator.sub, "fsub", _vector)
_define_operator(operator.mul, "fmul", _vector)
_define_operator(operator.mul, "fmul", types.float64)
