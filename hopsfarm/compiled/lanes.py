"""Vectors of neighbouring sites, as a numba type with +, - and *.

Rows of a basis are too short for LLVM to vectorise well by itself, so the kernels use these. LLVM
maps them onto whatever vector registers the CPU has. A complex *lane array* has the shape
(rows, 2, width), real and imaginary parts apart; a real one has the shape (rows, width).

A place in a row is an integer, for a vector of LANES sites, or a `Narrow` or `Wide`. Those two carry
the width of the row and set the length of the vector, so one source gives the time step for both.
"""

import math
import operator
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import models, overload, register_model

from hopsfarm.compiled.compiler import as_int, inline, intrinsic, kernel

REAL = np.float32
COMPLEX = np.complex64
LANES = 8
WIDE_LANES = 16

_SCALAR = types.float32
_ITEM_BYTES = np.dtype(REAL).itemsize
_FLAGS = ("contract", "reassoc", "nsz")


class Narrow(NamedTuple):
    first: int
    width: int


class Wide(NamedTuple):
    first: int
    width: int


Place = Narrow | Wide


class _Lanes(types.Type):
    def __init__(self, parts: int, length: int) -> None:
        self.parts, self.length = parts, length
        super().__init__(f"Lanes{parts}x{length}")


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: _Lanes) -> None:
        super().__init__(manager, lanes, ir.ArrayType(_vector(lanes.length), lanes.parts))


def _vector(length: int) -> Any:
    return ir.VectorType(ir.FloatType(), length)


def _part_count(value_type: Any) -> int:
    return value_type.parts if isinstance(value_type, _Lanes) else 1 + isinstance(value_type, types.Complex)


def _length_at(place_type: Any) -> int:
    return WIDE_LANES if getattr(place_type, "instance_class", None) is Wide else LANES


def _shuffle(builder: Any, vector: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(
        vector, vector, ir.Constant(ir.VectorType(ir.IntType(32), len(order)), order)
    )


def _parts(context: Any, builder: Any, value_type: Any, value: Any, length: int) -> list[Any]:
    """The real and, if any, the imaginary vector of a value. A number fills every lane."""
    if isinstance(value_type, _Lanes):
        return [builder.extract_value(value, part) for part in range(value_type.parts)]
    numbers = [value]
    if isinstance(value_type, types.Complex):
        value_type = value_type.underlying_float
        numbers = [builder.extract_value(value, part) for part in range(2)]
    vectors = []
    for number in numbers:
        number = context.cast(builder, number, value_type, _SCALAR)
        first = builder.insert_element(ir.Constant(_vector(length), None), number, ir.IntType(32)(0))
        vectors.append(_shuffle(builder, first, [0] * length))
    return vectors


def _add(builder: Any, left: list[Any], right: list[Any]) -> list[Any]:
    shared = [builder.fadd(a, b, flags=_FLAGS) for a, b in zip(left, right, strict=False)]
    return shared + left[len(shared) :] + right[len(shared) :]


def _subtract(builder: Any, left: list[Any], right: list[Any]) -> list[Any]:
    return _add(builder, left, [builder.fneg(part, flags=_FLAGS) for part in right])


def _multiply(builder: Any, left: list[Any], right: list[Any]) -> list[Any]:
    terms = [builder.fmul(a, b, flags=_FLAGS) for a in left for b in right]
    if len(terms) < 4:
        return terms
    return [builder.fsub(terms[0], terms[3], flags=_FLAGS), builder.fadd(terms[1], terms[2], flags=_FLAGS)]


def _define_operator(operators: tuple[Any, Any], emit: Any) -> None:
    @intrinsic
    def apply(_: Any, left: Any, right: Any) -> Any:
        length = (left if isinstance(left, _Lanes) else right).length

        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            pairs = zip(signature.args, values, strict=True)
            return cgutils.pack_array(
                builder, emit(builder, *(_parts(context, builder, *p, length) for p in pairs))
            )

        return _Lanes(max(_part_count(left), _part_count(right)), length)(left, right), generate

    def select(left: Any, right: Any) -> Any:
        if isinstance(left, _Lanes) or isinstance(right, _Lanes):
            return lambda left, right: apply(left, right)
        return None

    select.__annotations__ = {}  # numba compares them with the lambda's
    for symbol in operators:
        overload(symbol, jit_options={"forceinline": True})(select)


_define_operator((operator.add, operator.iadd), _add)
_define_operator((operator.sub, operator.isub), _subtract)
_define_operator((operator.mul, operator.imul), _multiply)


def _keep_loops_rolled(builder: Any) -> None:
    """These loops run two or three times, and unrolling them costs more instructions than their work."""
    builder.function.attributes.add("optsize")


def _pointers(context: Any, builder: Any, signature: Any, values: Any) -> list[Any]:
    _keep_loops_rolled(builder)
    array_type, row_type, place_type = signature.args[:3]
    array = context.make_array(array_type)(context, builder, values[0])
    if isinstance(place_type, types.Integer):
        first = context.cast(builder, values[2], place_type, types.intp)
        width = builder.extract_value(array.shape, array_type.ndim - 1)
    else:
        first, width = (
            context.cast(builder, builder.extract_value(values[2], i), place_type[i], types.intp)
            for i in (0, 1)
        )
    parts = array_type.ndim - 1
    row = context.cast(builder, values[1], row_type, types.intp)
    real = builder.gep(
        builder.gep(array.data, [first]), [builder.mul(row, builder.mul(width, width.type(parts)))]
    )
    pointer = _vector(_length_at(place_type)).as_pointer()
    return [builder.bitcast(part, pointer) for part in [real, builder.gep(real, [width])][:parts]]


@intrinsic
def load(_: Any, array: Any, row: Any, place: Any) -> Any:
    """The lanes of a row from `place` on."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointers = _pointers(context, builder, signature, values)
        return cgutils.pack_array(builder, [builder.load(p, align=_ITEM_BYTES) for p in pointers])

    if array.dtype != _SCALAR or array.layout != "C":
        return None
    return _Lanes(array.ndim - 1, _length_at(place))(array, row, place), generate


@intrinsic
def store(_: Any, array: Any, row: Any, place: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        parts = _parts(context, builder, signature.args[3], values[3], _length_at(place))
        for pointer, part in zip(_pointers(context, builder, signature, values), parts, strict=True):
            builder.store(part, pointer, align=_ITEM_BYTES)

    if array.dtype != _SCALAR or array.layout != "C" or _part_count(value) != array.ndim - 1:
        return None
    return types.void(array, row, place, value), generate


@intrinsic
def at(_: Any, array: Any, index: Any) -> Any:
    """array.flat[index], without the test for a negative index."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        _keep_loops_rolled(builder)
        data = context.make_array(array)(context, builder, values[0]).data
        return builder.load(builder.gep(data, [context.cast(builder, values[1], index, types.intp)]))

    return array.dtype(array, index), generate


@intrinsic
def fill(_: Any, value: Any, place: Any) -> Any:
    """A number in every lane of a vector like that at `place`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return cgutils.pack_array(builder, _parts(context, builder, value, values[0], _length_at(place)))

    return _Lanes(_part_count(value), _length_at(place))(value, place), generate


@intrinsic
def length(_: Any, place: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        _keep_loops_rolled(builder)
        return context.get_constant(types.intp, _length_at(place))

    return types.intp(place), generate


@intrinsic
def starting(_: Any, place: Any, first: Any) -> Any:
    """Another place in the same row."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.insert_value(values[0], context.cast(builder, values[1], first, types.intp), 0)

    return place(place, first), generate


def _unary(emit: Any, parts: int) -> Any:
    @intrinsic
    def apply(_: Any, value: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            return cgutils.pack_array(builder, emit(builder, *_parts(context, builder, value, values[0], 0)))

        return _Lanes(parts, value.length)(value), generate

    return apply


def _squared_modulus(builder: Any, real: Any, imag: Any) -> list[Any]:
    return _add(builder, _multiply(builder, [real], [real]), _multiply(builder, [imag], [imag]))


conjugate = _unary(lambda builder, real, imag: [real, builder.fneg(imag)], 2)
times_minus_i = _unary(lambda builder, real, imag: [imag, builder.fneg(real)], 2)
abs2 = _unary(_squared_modulus, 1)


@intrinsic
def total(_: Any, value: Any) -> Any:
    """The sum over the lanes."""
    result = _SCALAR if value.parts == 1 else types.complex64

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        sums = []
        for vector in _parts(context, builder, value, values[0], 0):
            for level in reversed(range(value.length.bit_length() - 1)):
                partners = [lane ^ (1 << level) for lane in range(value.length)]
                vector = builder.fadd(vector, _shuffle(builder, vector, partners))
            sums.append(builder.extract_element(vector, ir.IntType(32)(0)))
        return sums[0] if value.parts == 1 else cgutils.make_anonymous_struct(builder, sums)

    return result(value), generate


@inline
def exponentials(z: Any) -> tuple[Any, Any]:
    """exp(z) and exp(−z), as eighth powers of their series. Good to single precision for |z| < 5."""
    x = z * 0.125
    square = x * x
    even = 1.0 + square * (1 / 2 + square * (1 / 24 + square * (1 / 720 + square * (1 / 40320))))
    odd = x * (1.0 + square * (1 / 6 + square * (1 / 120 + square * (1 / 5040))))
    plus, minus = even + odd, even - odd
    plus, minus = plus * plus, minus * minus
    plus, minus = plus * plus, minus * minus
    return plus * plus, minus * minus


@inline
def plus_product(total: Any, number: complex, value: Any) -> Any:
    """In the order that makes four fused multiply-adds."""
    return (total + number.real * value) - number.imag * times_minus_i(value)


def aligned_zeros(*shape: int) -> np.ndarray:
    """Of the shape (*shape, WIDE_LANES), starting at a cache line."""
    size = math.prod(shape) * WIDE_LANES
    memory = np.zeros(size + WIDE_LANES, REAL)
    first = -memory.ctypes.data // memory.itemsize % WIDE_LANES
    return memory[first : first + size].reshape(*shape, WIDE_LANES)


@inline
def padded(sites: int) -> int:
    """The width of a row."""
    return (sites + LANES - 1) // LANES * LANES


@kernel
def _aligned_with_margins(size: int) -> np.ndarray:
    memory = np.empty(size + 3 * WIDE_LANES, REAL)
    first = 2 * WIDE_LANES - as_int(memory.ctypes.data) // _ITEM_BYTES % WIDE_LANES
    for lane in range(WIDE_LANES):
        memory[first - 1 - lane] = memory[first + size + lane] = 0
    return memory[first : first + size]


@kernel
def lane_array(rows: int, width: int) -> np.ndarray:
    """An unfilled complex lane array, aligned, with margins of zeros for loads that overhang it."""
    return _aligned_with_margins(rows * 2 * width).reshape(rows, 2, width)


@kernel
def zero_lane_array(rows: int, width: int) -> np.ndarray:
    array = lane_array(rows, width)
    for row in range(rows):
        for place in range(0, width, LANES):
            store(array, row, place, 0j)
    return array


@kernel
def real_lane_array(rows: int, width: int) -> np.ndarray:
    """Aligned, and unfilled."""
    return _aligned_with_margins(rows * width).reshape(rows, width)
