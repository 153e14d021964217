"""Vectors of LANES neighbouring sites, as a numba type with +, - and *.

Rows of a basis are too short for LLVM to vectorise well by itself, so the kernels use these. LLVM
maps them onto whatever vector registers the CPU has. A complex *lane array* has the shape
(rows, 2, width), real and imaginary parts apart; a real one has the shape (rows, width).
"""

import operator
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic, models, overload, register_model

from hopsfarm.hops.compiler import kernel

REAL = np.float32
COMPLEX = np.complex64
LANES = 16

_SCALAR = types.float32
_VECTOR = ir.VectorType(ir.FloatType(), LANES)
_ITEM_BYTES = np.dtype(REAL).itemsize
_FLAGS = ("contract", "nsz")


class _Lanes(types.Type):
    def __init__(self, parts: int) -> None:
        self.parts = parts
        super().__init__(f"Lanes{parts}")


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: _Lanes) -> None:
        super().__init__(manager, lanes, ir.ArrayType(_VECTOR, lanes.parts))


def _part_count(value_type: Any) -> int:
    return value_type.parts if isinstance(value_type, _Lanes) else 1 + isinstance(value_type, types.Complex)


def _shuffle(builder: Any, vector: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(vector, vector, ir.Constant(ir.VectorType(ir.IntType(32), LANES), order))


def _parts(context: Any, builder: Any, value_type: Any, value: Any) -> list[Any]:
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
        first = builder.insert_element(ir.Constant(_VECTOR, None), number, ir.IntType(32)(0))
        vectors.append(_shuffle(builder, first, [0] * LANES))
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
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            operands = [_parts(context, builder, *pair) for pair in zip(signature.args, values, strict=True)]
            return cgutils.pack_array(builder, emit(builder, *operands))

        return _Lanes(max(_part_count(left), _part_count(right)))(left, right), generate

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


def _pointers(context: Any, builder: Any, signature: Any, values: Any) -> list[Any]:
    array_type = signature.args[0]
    array = context.make_array(array_type)(context, builder, values[0])
    row, site = (context.cast(builder, values[i], signature.args[i], types.intp) for i in (1, 2))
    width = builder.extract_value(array.shape, array_type.ndim - 1)
    parts = array_type.ndim - 1
    first = builder.add(builder.mul(row, builder.mul(width, width.type(parts))), site)
    offsets = [first, builder.add(first, width)][:parts]
    return [builder.bitcast(builder.gep(array.data, [offset]), _VECTOR.as_pointer()) for offset in offsets]


@intrinsic
def load(_: Any, array: Any, row: Any, site: Any) -> Any:
    """The lanes of a row from `site` on."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointers = _pointers(context, builder, signature, values)
        return cgutils.pack_array(builder, [builder.load(p, align=_ITEM_BYTES) for p in pointers])

    if array.dtype != _SCALAR or array.layout != "C":
        return None
    return _Lanes(array.ndim - 1)(array, row, site), generate


@intrinsic
def store(_: Any, array: Any, row: Any, site: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        parts = _parts(context, builder, signature.args[3], values[3])
        for pointer, part in zip(_pointers(context, builder, signature, values), parts, strict=True):
            builder.store(part, pointer, align=_ITEM_BYTES)

    if array.dtype != _SCALAR or array.layout != "C" or _part_count(value) != array.ndim - 1:
        return None
    return types.void(array, row, site, value), generate


@intrinsic
def at(_: Any, array: Any, index: Any) -> Any:
    """array.flat[index], without the test for a negative index."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = context.make_array(array)(context, builder, values[0]).data
        return builder.load(builder.gep(data, [context.cast(builder, values[1], index, types.intp)]))

    return array.dtype(array, index), generate


def _unary(emit: Any, part_count: Any) -> Any:
    @intrinsic
    def apply(_: Any, value: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            return cgutils.pack_array(builder, emit(builder, *_parts(context, builder, value, values[0])))

        return _Lanes(part_count(value))(value), generate

    return apply


def _squared_modulus(builder: Any, real: Any, imag: Any) -> list[Any]:
    return _add(builder, _multiply(builder, [real], [real]), _multiply(builder, [imag], [imag]))


fill = _unary(lambda builder, *parts: list(parts), _part_count)
conjugate = _unary(lambda builder, real, imag: [real, builder.fneg(imag)], _part_count)
times_minus_i = _unary(lambda builder, real, imag: [imag, builder.fneg(real)], _part_count)
abs2 = _unary(_squared_modulus, lambda value: 1)


@intrinsic
def total(_: Any, value: Any) -> Any:
    """The sum over the lanes."""
    result = _SCALAR if value.parts == 1 else types.complex64

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        sums = []
        for vector in _parts(context, builder, value, values[0]):
            for level in reversed(range(LANES.bit_length() - 1)):
                partners = [lane ^ (1 << level) for lane in range(LANES)]
                vector = builder.fadd(vector, _shuffle(builder, vector, partners))
            sums.append(builder.extract_element(vector, ir.IntType(32)(0)))
        return sums[0] if value.parts == 1 else cgutils.make_anonymous_struct(builder, sums)

    return result(value), generate


@kernel
def lane_array(rows: int, width: int) -> np.ndarray:
    """An unfilled complex lane array, aligned, with margins of zeros for loads that overhang it."""
    size = rows * 2 * width
    memory = np.empty(size + 3 * LANES, REAL)
    first = 2 * LANES - np.int64(memory.ctypes.data) // _ITEM_BYTES % LANES
    for lane in range(LANES):
        memory[first - 1 - lane] = memory[first + size + lane] = 0
    return memory[first : first + size].reshape(rows, 2, width)
