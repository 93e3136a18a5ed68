"""Explicit vectors for Numba kernels.

A vector is an LLVM vector of a fixed number of lanes. LLVM splits it over whatever registers the target has,
so one kernel serves AVX-512, AVX2, NEON and plain scalar code. Vectors support `+ - * /`. Indices count
elements from the start of a C-contiguous array and are not checked.
"""

import operator
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.core.registry import cpu_target
from numba.extending import models, overload, register_model

from torchseg._support.compiled import inner, kernel

Vec = Any  # the type hint for a vector in a kernel
intrinsic: Any = extending.intrinsic  # typed as Any, since Numba's hints count the typing context as an argument
_INT = ir.IntType(32)
_LOG2_E = np.float32(1 / np.log(2))
_LN2 = np.float32(np.log(2))
# The lowest argument of `exp`. Its result is negligible beside 1 in float32, yet large enough that products with it do
# not become denormal numbers, which are slow.
EXP_FLOOR = -50.0
# The processor's instruction sets. They are read from the key of Numba's cache, so a cached kernel always agrees.
FEATURES: list[str] = cpu_target.target_context.codegen().magic_tuple()[2].split(",")
# The number of floats in a register. Kernels size their tiles by it, so that about a dozen vectors fit in registers.
WIDTH = 16 if "+avx512bw" in FEATURES else 8


class _Vector(types.Type):
    def __init__(self, dtype: Any, lanes: int) -> None:
        self.dtype, self.lanes = dtype, lanes
        self.is_float = isinstance(dtype, types.Float)
        super().__init__(f"Vector({dtype}, {lanes})")


@register_model(_Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: _Vector) -> None:
        element = manager.lookup(vector.dtype).get_value_type()
        super().__init__(manager, vector, ir.VectorType(element, vector.lanes))


def _address(context: Any, builder: Any, signature: Any, args: Any, vector: _Vector) -> Any:
    data = context.make_array(signature.args[0])(context, builder, args[0]).data
    return builder.bitcast(builder.gep(data, [args[1]]), context.get_value_type(vector).as_pointer())


def _filled(context: Any, builder: Any, vector: _Vector, value: Any, scalar: Any) -> Any:
    empty = ir.Constant(context.get_value_type(vector), ir.Undefined)
    first = builder.insert_element(empty, context.cast(builder, value, scalar, vector.dtype), _INT(0))
    return builder.shuffle_vector(first, empty, ir.Constant(ir.VectorType(_INT, vector.lanes), None))


def _llvm(builder: Any, name: str, args: Any) -> Any:
    kind = args[0].type
    signature = ir.FunctionType(kind, [kind] * len(args))
    function = cgutils.get_or_insert_function(builder.module, signature, f"llvm.{name}.v{kind.count}f32")
    return builder.call(function, args)


@intrinsic(prefer_literal=True)
def load(_: Any, array: Any, index: Any, lanes: Any) -> Any:
    if not isinstance(lanes, types.IntegerLiteral):
        return None
    vector = _Vector(array.dtype, lanes.literal_value)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, signature, args, vector), align=1)

    return vector(array, types.intp, lanes), emit


@intrinsic
def store(_: Any, array: Any, index: Any, vector: Any) -> Any:
    """Write a vector. Floats written to an integer array are rounded to the nearest."""
    stored = _Vector(array.dtype, vector.lanes)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        value = args[2]
        if vector.is_float and not stored.is_float:
            value = builder.fadd(value, ir.Constant(value.type, [0.5] * vector.lanes))
            value = builder.fptosi(value, ir.VectorType(_INT, vector.lanes))
            value = builder.trunc(value, context.get_value_type(stored))
        builder.store(value, _address(context, builder, signature, args, stored), align=1)

    return types.void(array, types.intp, vector), emit


@intrinsic(prefer_literal=True)
def registers(_: Any, vector: Any, count: Any) -> Any:
    """Return `count` copies of a vector, indexed like a list. They stay in registers in loops of fixed length."""
    if not isinstance(count, types.IntegerLiteral):
        return None

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        copies = cgutils.alloca_once(builder, args[0].type, count.literal_value)
        for index in range(count.literal_value):
            builder.store(args[0], builder.gep(copies, [_INT(index)]))
        return copies

    return types.CPointer(vector)(vector, count), emit


@intrinsic
def like(_: Any, vector: Any, scalar: Any) -> Any:
    """A vector of the same type with `scalar` in every lane."""
    return vector(vector, scalar), lambda context, builder, _, args: _filled(context, builder, vector, args[1], scalar)


@intrinsic
def repeated(_: Any, vector: Any, bits: Any) -> Any:
    """Return a vector of the same type, filled with this 32-bit pattern.

    The processor can broadcast 32 bits straight from memory, but not 16, so callers store 16-bit values twice.
    """

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        words = ir.VectorType(_INT, vector.lanes * vector.dtype.bitwidth // 32)
        first = builder.insert_element(empty := ir.Constant(words, ir.Undefined), args[1], _INT(0))
        return builder.bitcast(builder.shuffle_vector(first, empty, ir.Constant(words, None)), args[0].type)

    return vector(vector, types.uint32), emit


@intrinsic
def to_float(_: Any, vector: Any) -> Any:
    result = _Vector(types.float32, vector.lanes)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return args[0] if vector.is_float else builder.uitofp(args[0], context.get_value_type(result))

    return result(vector), emit


@intrinsic
def fma(_: Any, a: Any, b: Any, c: Any) -> Any:
    """a * b + c, fused where the target can."""
    return a(a, b, c), lambda context, builder, signature, args: _llvm(builder, "fmuladd", args)


@intrinsic
def multiply_subtract(_: Any, a: Any, b: Any, c: Any) -> Any:
    """a * b - c. For signed 16-bit integers, the product is the high 16 bits of the full one."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        if a.is_float:
            return _llvm(builder, "fmuladd", [args[0], args[1], builder.fneg(args[2])])
        wide = ir.VectorType(_INT, a.lanes)
        product = builder.mul(builder.sext(args[0], wide), builder.sext(args[1], wide))
        high = builder.lshr(product, ir.Constant(wide, [16] * a.lanes))
        return builder.sub(builder.trunc(high, args[0].type), args[2])

    return a(a, b, c), emit


@intrinsic
def where_equal(_: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        compare = builder.fcmp_ordered if a.is_float else builder.icmp_unsigned
        return builder.select(compare("==", args[0], args[1]), args[2], args[3])

    return then(a, b, then, otherwise), emit


@intrinsic
def lanes_above(_: Any, vector: Any, scalar: Any) -> Any:
    """An integer with a bit for each lane of a float vector, which is set if the lane exceeds the scalar."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        above = builder.fcmp_ordered(">", args[0], _filled(context, builder, vector, args[1], scalar))
        return builder.zext(builder.bitcast(above, ir.IntType(vector.lanes)), ir.IntType(64))

    return types.int64(vector, scalar), emit


@intrinsic
def first_lane(_: Any, bits: Any) -> Any:
    """The lowest bit that is set in a result of `lanes_above`."""
    return bits(bits), lambda context, builder, signature, args: builder.cttz(args[0], cgutils.true_bit)


@intrinsic
def transpose(_: Any, square: Any) -> Any:
    """Transpose a square of `registers` in place. Their number must equal their lanes, and be a power of two."""
    size = square.dtype.lanes
    zipped = [lane // 2 + lane % 2 * size for lane in range(2 * size)]
    halves = [ir.Constant(ir.VectorType(_INT, size), half) for half in (zipped[:size], zipped[size:])]

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        places = [builder.gep(args[0], [_INT(row)]) for row in range(size)]
        rows = [builder.load(place) for place in places]
        for _ in range(size.bit_length() - 1):  # each interleaving rotates the bits of (row, lane) by one
            pairs = zip(rows[: size // 2], rows[size // 2 :], strict=True)
            rows = [builder.shuffle_vector(a, b, half) for a, b in pairs for half in halves]
        for row, place in zip(rows, places, strict=True):
            builder.store(row, place)

    return types.void(square), emit


def _binary(on_floats: Callable[..., Any], on_integers: Callable[..., Any]) -> Any:
    @intrinsic
    def apply(_: Any, a: Any, b: Any) -> Any:
        emit = on_floats if a.is_float else on_integers
        return a(a, b), lambda context, builder, signature, args: emit(builder, *args)

    return apply


def _extreme(order: str) -> Any:
    @intrinsic
    def apply(_: Any, a: Any, b: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            compare = "fcmp_ordered" if a.is_float else "icmp_signed" if a.dtype.signed else "icmp_unsigned"
            return builder.select(getattr(builder, compare)(order, *args), *args)

        return a(a, b), emit

    return apply


def _define(symbol: Callable[..., Any], apply: Any) -> None:
    @overload(symbol)
    def choose(a, b):  # type: ignore[no-untyped-def]  # noqa: ANN001, ANN202 (must match the lambda)
        return (lambda a, b: apply(a, b)) if isinstance(a, _Vector) and a == b else None


minimum, maximum = _extreme("<"), _extreme(">")
_define(operator.add, _binary(ir.IRBuilder.fadd, ir.IRBuilder.add))
_define(operator.sub, _binary(ir.IRBuilder.fsub, ir.IRBuilder.sub))
_define(operator.mul, _binary(ir.IRBuilder.fmul, ir.IRBuilder.mul))
_define(operator.truediv, _binary(ir.IRBuilder.fdiv, ir.IRBuilder.udiv))


@intrinsic
def _times_power_of_two(_: Any, value: Any, shifted: Any) -> Any:
    """Add the integer held in the low mantissa bits of `shifted` to the exponent of `value`."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        integers = ir.VectorType(_INT, value.lanes)
        exponent = builder.shl(builder.bitcast(args[1], integers), ir.Constant(integers, [23] * value.lanes))
        return builder.bitcast(builder.add(builder.bitcast(args[0], integers), exponent), args[0].type)

    return value(value, shifted), emit


@inner
def exp(x: Vec) -> Vec:
    """exp(max(x, EXP_FLOOR)) for x <= 0, to a relative error of 4e-6."""
    x = maximum(x, like(x, EXP_FLOOR))
    rounder = like(x, 1.5 * 2**23)  # adding it leaves the nearest integer in the mantissa
    shifted = fma(x, like(x, _LOG2_E), rounder)
    rest = fma(shifted - rounder, like(x, -_LN2), x)
    series = fma(like(x, 1 / 120), rest, like(x, 1 / 24))
    series = fma(series, rest, like(x, 1 / 6))
    series = fma(series, rest, like(x, 1 / 2))
    series = fma(series, rest, like(x, 1))
    return _times_power_of_two(fma(series, rest, like(x, 1)), shifted)


@kernel
def aligned(size: int, template: np.ndarray) -> np.ndarray:
    """Zeros of the template's type that start on a cache line, so that no vector straddles two."""
    raw = np.zeros(size + 64, template.dtype)
    skip = (64 - np.int64(raw.ctypes.data) % 64) % 64 // raw.itemsize
    return raw[skip : skip + size]


@partial(kernel, fastmath={"reassoc", "contract"}, _nrt=False)
def dot_rows(a: np.ndarray, i: int, b: np.ndarray, j: int) -> np.float32:
    """a[i] @ b[j], summed in whatever order vectorises."""
    total = np.float32(0)
    for d in range(a.shape[1]):
        total += a[i, d] * b[j, d]
    return total
