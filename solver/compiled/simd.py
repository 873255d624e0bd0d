"""Short rows of an array as vectors, which the processor adds or multiplies in one instruction.

A step of `radau` does the same sums at three complex points s. The compiler does not see that by itself, and
takes several times as long as it needs to. So a kernel says it:

    a, x = vectors(matrix, 3), vectors(values, 3)
    x[k] -= a[k, 0] * x[k - 1] + 0.5 * x[k + 1]

That means just what it would in NumPy. A vector takes +, - and * with another or with a real number, and also
number / vector and vector[k]. This module teaches that to numba, as operations on LLVM's vectors, which every
processor has in some form. See "Low-level extension API" in numba's manual.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.core.imputils import impl_ret_borrowed
from numba.core.typing.templates import AbstractTemplate, infer_global, signature
from numba.extending import lower_builtin, models, register_model

from solver.arrays import Numbers


def vectors(array: Numbers, length: int) -> Any:
    """View a contiguous array so that an index on all axes but the last gives a vector.

    `length` is that of the last axis, and must be a constant.
    Indices cannot be negative, and nothing checks them.
    """
    return array


def larger(a: float, b: float) -> float:
    """Give max(a, b), or anything if one is NaN. Unlike with `max`, a loop over it can use vectors."""
    return max(a, b)


class _Vector(types.Type):
    def __init__(self, dtype: Any, length: int) -> None:
        self.dtype, self.is_complex = dtype, dtype == types.complex128
        self.llvm = ir.VectorType(ir.DoubleType(), length * (2 if self.is_complex else 1))
        """Real and imaginary parts lie side by side."""
        super().__init__(f"vector({dtype}, {length})")


class _Vectors(types.Type):
    def __init__(self, array: Any, length: int) -> None:
        self.array, self.row = array, _Vector(array.dtype, length)
        super().__init__(f"vectors({array}, {length})")


register_model(_Vector)(lambda manager, kind: models.PrimitiveModel(manager, kind, kind.llvm))
register_model(_Vectors)(lambda manager, kind: manager[kind.array])


def _define(
    function: Any, kinds: tuple[Any, ...], result: Callable[..., Any], emit: Callable[..., Any]
) -> None:
    """Let kernels call a function on these kinds of type. `result` gives its type, and `emit` its code."""

    class Typing(AbstractTemplate):
        prefer_literal = True

        def generic(self, arguments: Any, _: Any) -> Any:
            fits = len(arguments) == len(kinds) and all(map(isinstance, arguments, kinds))
            found = result(*arguments) if fits else None
            return None if found is None else signature(found, *arguments)

    infer_global(function)(Typing)
    lower_builtin(function, *kinds)(emit)


def _view(context: Any, builder: Any, call: Any, arguments: Any) -> Any:
    return impl_ret_borrowed(context, builder, call.args[0], arguments[0])


def _address(context: Any, builder: Any, call: Any, arguments: Any) -> Any:
    """Give the address of the row that the second argument indexes."""
    rows, index = call.args[:2]
    kinds, values = [index], [arguments[1]]
    if isinstance(index, types.UniTuple | types.Tuple):
        kinds, values = list(index.types), cgutils.unpack_tuple(builder, arguments[1])
    indices = [context.cast(builder, *each, types.intp) for each in zip(values, kinds, strict=True)]
    array = context.make_array(rows.array)(context, builder, arguments[0])
    first = cgutils.get_item_pointer(context, builder, rows.array, array, [*indices, cgutils.intp_t(0)])
    return builder.bitcast(first, rows.row.llvm.as_pointer())


def _load(context: Any, builder: Any, call: Any, arguments: Any) -> Any:
    return builder.load(_address(context, builder, call, arguments), align=8)


def _store(context: Any, builder: Any, call: Any, arguments: Any) -> None:
    builder.store(arguments[2], _address(context, builder, call, arguments), align=8)


def _item(context: Any, builder: Any, call: Any, arguments: Any) -> Any:
    kind, index = call.args[0], call.args[1].literal_value
    places = (2 * index, 2 * index + 1) if kind.is_complex else (index,)
    parts = [builder.extract_element(arguments[0], cgutils.int32_t(place)) for place in places]
    return cgutils.make_anonymous_struct(builder, parts) if kind.is_complex else parts[0]


def _picked(builder: Any, vector: Any, place: Callable[[int], int]) -> Any:
    """Give the vector whose k-th number is this one's number `place(k)`."""
    count = vector.type.count
    return builder.shuffle_vector(
        vector, vector, ir.VectorType(cgutils.int32_t, count)([*map(place, range(count))])
    )


def _signed(builder: Any, vector: Any, real: float, imaginary: float) -> Any:
    """Multiply the real parts by one constant, and the imaginary parts by another."""
    return builder.fmul(vector, vector.type([real, imaginary] * (vector.type.count // 2)))


def _arithmetic(operation: str) -> Callable[..., Any]:
    """Give the code of LLVM's `fadd`, `fsub`, `fmul` or `fdiv`, on vectors and real numbers."""

    def emit(context: Any, builder: Any, call: Any, arguments: Any) -> Any:
        kind, operands = call.return_type, []
        for value, own in zip(arguments, call.args, strict=True):
            if own != kind:
                number = context.cast(builder, value, own, types.float64)
                value = _picked(
                    builder, builder.insert_element(kind.llvm(None), number, cgutils.int32_t(0)), lambda _: 0
                )
                if kind.is_complex and operation in ("fadd", "fsub"):
                    value = _signed(builder, value, 1, 0)
            operands.append(value)
        a, b = operands
        if kind.is_complex and operation == "fdiv":  # a is real, and 1/b = conj(b)/|b|^2
            squares = builder.fmul(b, b)
            squares = builder.fadd(squares, _picked(builder, squares, lambda k: k ^ 1))
            return builder.fmul(builder.fdiv(a, squares), _signed(builder, b, 1, -1))
        if kind.is_complex and operation == "fmul" and call.args == (kind, kind):  # Re(a) b + Im(a) i b
            turned = _signed(builder, _picked(builder, b, lambda k: k ^ 1), -1, 1)
            real, imaginary = _picked(builder, a, lambda k: k & ~1), _picked(builder, a, lambda k: k | 1)
            return builder.fadd(builder.fmul(real, b), builder.fmul(imaginary, turned))
        return getattr(builder, operation)(a, b)

    return emit


def _larger(context: Any, builder: Any, call: Any, arguments: Any) -> Any:
    promise = "nnan", "nsz"
    return builder.select(builder.fcmp_ordered(">", *arguments, flags=promise), *arguments, flags=promise)


_REAL, _INDEX = (types.Float, types.Integer), (types.Integer, types.BaseTuple)
_define(larger, (types.Float, types.Float), lambda *_: types.float64, _larger)
_define(
    vectors,
    (types.Array, types.IntegerLiteral),
    lambda array, length: _Vectors(array, length.literal_value) if array.layout == "C" else None,
    _view,
)
_define(operator.getitem, (_Vector, types.IntegerLiteral), lambda vector, _: vector.dtype, _item)
for _index in _INDEX:
    _define(operator.getitem, (_Vectors, _index), lambda rows, _: rows.row, _load)
    _define(operator.setitem, (_Vectors, _index, _Vector), lambda *_: types.none, _store)
for _real in _REAL:
    _define(operator.truediv, (_real, _Vector), lambda _, vector: vector, _arithmetic("fdiv"))
for _name in ("add", "sub", "mul"):
    for _function in (getattr(operator, _name), getattr(operator, f"i{_name}")):
        _define(_function, (_Vector, _Vector), lambda a, b: a if a == b else None, _arithmetic(f"f{_name}"))
        for _real in _REAL:
            _define(_function, (_Vector, _real), lambda vector, _: vector, _arithmetic(f"f{_name}"))
            _define(_function, (_real, _Vector), lambda _, vector: vector, _arithmetic(f"f{_name}"))
