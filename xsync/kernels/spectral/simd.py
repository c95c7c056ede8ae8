"""A numba type for one complex number at each of several sites, held in SIMD registers.

LLVM does not vectorise butterflies or register tiles by itself. It does lower these vectors to
whatever the processor has. In memory a value is 64 bytes of real parts, then 64 of imaginary ones.
"""

import operator
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, overload, register_jitable, register_model

from xsync.kernels.compiler import Array

_BYTES = 64
_FUSE = ("contract",)


def scratch(length: int, dtype: Any) -> Array:
    """Return zeros (length, part, lane) that start on a cache line."""
    raw = np.zeros(2 * _BYTES * length + _BYTES, np.uint8)
    start = -raw.ctypes.data % _BYTES
    return np.reshape(raw[start : start + 2 * _BYTES * length].view(dtype), (length, 2, -1))


class _Lanes(types.Type):  # type: ignore[misc]
    def __init__(self, dtype: Any) -> None:
        self.dtype, self.width = dtype, 8 * _BYTES // dtype.bitwidth
        super().__init__(f"Lanes({dtype})")

    def vector(self) -> Any:
        return ir.VectorType(
            ir.DoubleType() if self.dtype.bitwidth == 64 else ir.FloatType(), self.width
        )


@register_model(_Lanes)
class _Model(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: _Lanes) -> None:
        super().__init__(manager, kind, ir.ArrayType(kind.vector(), 2))


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """Point to the value at an index of a contiguous array from ``scratch``."""
    array = context.make_array(signature.args[0])(context, builder, arguments[0])
    value = context.get_value_type(_Lanes(signature.args[0].dtype))
    index = context.cast(builder, arguments[1], signature.args[1], types.intp)
    return builder.gep(builder.bitcast(array.data, value.as_pointer()), [index])


def _load(_: Any, array: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=4)

    return _Lanes(array.dtype)(array, index), generate


def _store(_: Any, array: Any, index: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=4)
        return context.get_dummy_value()

    return types.none(array, index, value), generate


def _span(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """Point to two vectors' worth of numbers at an offset in any contiguous real array."""
    array, kind = signature.args[0], _Lanes(signature.args[0].dtype)
    data = context.make_array(array)(context, builder, arguments[0]).data
    start = builder.gep(data, [context.cast(builder, arguments[1], signature.args[1], types.intp)])
    return builder.bitcast(start, ir.VectorType(kind.vector().element, 2 * kind.width).as_pointer())


def _shuffle(builder: Any, one: Any, other: Any, picks: Sequence[int]) -> Any:
    return builder.shuffle_vector(
        one, other, ir.VectorType(ir.IntType(32), len(picks))(list(picks))
    )


def _reader(picks: Callable[[int, int], Sequence[int]]) -> Any:
    """Make an intrinsic that deals a span to the two parts by ``picks(part, width)``."""

    def typed(_: Any, array: Any, offset: Any) -> Any:
        kind = _Lanes(array.dtype)

        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            values = builder.load(_span(context, builder, signature, arguments), align=4)
            result = context.get_value_type(kind)(ir.Undefined)
            for part in range(2):
                picked = _shuffle(builder, values, values, picks(part, kind.width))
                result = builder.insert_value(result, picked, part)
            return result

        return kind(array, offset), generate

    return intrinsic(typed)


def _store_zipped(_: Any, array: Any, offset: Any, one: Any, other: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        span = _span(context, builder, signature, arguments)
        picks = [lane + side * one.width for lane in range(one.width) for side in range(2)]
        for part in range(2):
            both = (builder.extract_value(value, part) for value in arguments[2:])
            zipped = _shuffle(builder, next(both), next(both), picks)
            builder.store(zipped, builder.gep(span, [ir.IntType(32)(part)]), align=4)
        return context.get_dummy_value()

    return types.none(array, offset, one, other), generate


def _part_spans(context: Any, builder: Any, signature: Any, arguments: Any) -> list[Any]:
    """Point to one vector at the same offset in each of two contiguous real arrays."""
    offset = context.cast(builder, arguments[2], signature.args[2], types.intp)
    spans = []
    for kind, array in zip(signature.args[:2], arguments, strict=False):
        start = builder.gep(context.make_array(kind)(context, builder, array).data, [offset])
        spans.append(builder.bitcast(start, _Lanes(kind.dtype).vector().as_pointer()))
    return spans


def _load_parts(_: Any, real: Any, imag: Any, offset: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        result = context.get_value_type(signature.return_type)(ir.Undefined)
        for part, span in enumerate(_part_spans(context, builder, signature, arguments)):
            result = builder.insert_value(result, builder.load(span, align=4), part)
        return result

    return _Lanes(real.dtype)(real, imag, offset), generate


def _store_parts(_: Any, real: Any, imag: Any, offset: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        for part, span in enumerate(_part_spans(context, builder, signature, arguments)):
            builder.store(builder.extract_value(arguments[3], part), span, align=4)
        return context.get_dummy_value()

    return types.none(real, imag, offset, value), generate


def _operation(formula: Callable[..., tuple[Any, Any]]) -> Any:
    """Make an intrinsic of a formula on the parts of lanes and of lanes or a scalar."""

    def typed(_: Any, left: Any, right: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            parts = [builder.extract_value(arguments[0], i) for i in range(2)]
            if isinstance(right, _Lanes):
                parts += [builder.extract_value(arguments[1], i) for i in range(2)]
            elif isinstance(right, types.Complex):
                number = context.make_complex(builder, right, arguments[1])
                parts += [
                    spread(context, builder, p, right.underlying_float)
                    for p in (number.real, number.imag)
                ]
            else:
                parts += [spread(context, builder, arguments[1], right)]
            result = context.get_value_type(left)(ir.Undefined)
            for i, part in enumerate(formula(_Arithmetic(builder), *parts)):
                result = builder.insert_value(result, part, i)
            return result

        def spread(context: Any, builder: Any, scalar: Any, kind: Any) -> Any:
            scalar = context.cast(builder, scalar, kind, left.dtype)
            one = builder.insert_element(left.vector()(ir.Undefined), scalar, ir.IntType(32)(0))
            return builder.shuffle_vector(one, one, ir.VectorType(ir.IntType(32), left.width)(None))

        return left(left, right), generate

    return intrinsic(typed)


class _Arithmetic:
    def __init__(self, builder: Any) -> None:
        self.add, self.sub, self.mul = (
            lambda x, y, build=build: build(x, y, flags=_FUSE)
            for build in (builder.fadd, builder.fsub, builder.fmul)
        )


#: ``load(array, index)`` and ``store(array, index, value)``, without bounds checks.
load, store = intrinsic(_load), intrinsic(_store)
#: ``load_interleaved(array, offset)`` reads NumPy's complex layout from a contiguous real array.
load_interleaved = _reader(lambda part, width: range(part, 2 * width, 2))
#: ``load_run(array, offset)`` reads 128 bytes of real numbers, for arithmetic with real factors.
load_run = _reader(lambda part, width: range(part * width, (part + 1) * width))
#: ``store_zipped(array, offset, u, v)`` writes two such runs as real and imaginary parts.
store_zipped = intrinsic(_store_zipped)
#: ``load_parts(real, imag, offset)`` and ``store_parts(real, imag, offset, value)``.
load_parts, store_parts = intrinsic(_load_parts), intrinsic(_store_parts)
#: ``plus_i(u, v)`` is u + iv, and ``minus_i(u, v)`` is u − iv.
plus_i = _operation(lambda f, a, b, c, d: (f.sub(a, d), f.add(b, c)))
minus_i = _operation(lambda f, a, b, c, d: (f.add(a, d), f.sub(b, c)))
#: Real part times real part, and imaginary part times imaginary part.
partwise = _operation(lambda f, a, b, c, d: (f.mul(a, c), f.mul(b, d)))
#: The same, after the parts of the first have changed places.
crosswise = _operation(lambda f, a, b, c, d: (f.mul(b, c), f.mul(a, d)))
_add = _operation(lambda f, a, b, c, d: (f.add(a, c), f.add(b, d)))
_sub = _operation(lambda f, a, b, c, d: (f.sub(a, c), f.sub(b, d)))
_scale = _operation(lambda f, a, b, c: (f.mul(a, c), f.mul(b, c)))
#: The complex product, lane by lane.
times = _operation(
    lambda f, a, b, c, d: (f.sub(f.mul(a, c), f.mul(b, d)), f.add(f.mul(a, d), f.mul(b, c)))
)


def _define(operation: Any, pick: Callable[[Any], Any]) -> None:
    def choose(left: Any, right: Any) -> Any:
        if not isinstance(left, _Lanes):
            return None
        chosen = pick(right)

        def apply(left: Any, right: Any) -> Any:
            return chosen(left, right)

        return apply

    overload(operation, inline="always")(choose)


@register_jitable(inline="always")  # type: ignore[untyped-decorator]
def add_product(total: Any, lanes: Any, factor: complex) -> Any:
    """Return ``total + lanes * factor`` in four fused steps."""
    return plus_i(total + lanes * factor.real, lanes * factor.imag)


_define(operator.add, lambda _: _add)
_define(operator.sub, lambda _: _sub)
_define(operator.mul, lambda right: times if isinstance(right, types.Complex) else _scale)


class _Twin(types.Type):  # type: ignore[misc]
    """Two real numbers in one register, for recursions whose state must stay in registers."""

    def __init__(self) -> None:
        super().__init__("Twin")


_TWIN, _TWO = _Twin(), ir.VectorType(ir.DoubleType(), 2)


@register_model(_Twin)
class _TwinModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: _Twin) -> None:
        super().__init__(manager, kind, _TWO)


def _twin(_: Any, one: Any, other: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        result = _TWO(ir.Undefined)
        for i, value in enumerate(arguments):
            result = builder.insert_element(result, value, ir.IntType(32)(i))
        return result

    return _TWIN(types.float64, types.float64), generate


def _half(_: Any, both: Any, which: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.extract_element(*arguments)

    return types.float64(_TWIN, types.intp), generate


def _less_product(_: Any, total: Any, one: Any, other: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        product = builder.fmul(*arguments[1:], flags=_FUSE)
        return builder.fsub(arguments[0], product, flags=_FUSE)

    return _TWIN(_TWIN, _TWIN, _TWIN), generate


#: ``twin(x, y)`` joins two numbers, and ``half(both, i)`` gives one back.
twin, half = intrinsic(_twin), intrinsic(_half)
#: ``less_product(u, v, w)`` is ``u - v * w`` of twins.
less_product = intrinsic(_less_product)
