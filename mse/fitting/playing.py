"""Calls that a kernel can make: to bound kernels, and to any other function without arguments.

So a search or an iteration is compiled once, whatever the model that it runs.
"""

import ctypes
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, is_jitted

from mse.arrays import Array, Ints
from mse.compiled import kernel
from mse.fitting.curvature import Objective

Call = Callable[[], float | None]


def playable(*calls: Call) -> Ints:
    """Their addresses, in an array that keeps them alive. Never copy or pickle it.

    The garbage collector cannot see into it, so no call may refer to whatever holds the array.
    """
    return np.frombuffer(np.array(calls, dtype=object), np.intp)


@kernel
def play(calls: Ints) -> float:
    """The sum of what `playable` calls return. It stops once that is not finite."""
    total = 0.0
    for address in calls:
        total += _call(address)
        if not np.isfinite(total):
            break
    return total


def _call_from_kernel(typing: Any, address: Any) -> Any:
    def code(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        python = context.get_python_api(builder)
        kind = ir.FunctionType(python.pyobj, [python.pyobj])
        call = cgutils.get_or_insert_function(builder.module, kind, "PyObject_CallNoArgs")
        result = builder.call(call, [builder.inttoptr(arguments[0], python.pyobj)])
        with cgutils.if_unlikely(builder, cgutils.is_null(builder, result)):
            context.call_conv.return_exc(builder)  # the function's own exception passes on
        value = cgutils.alloca_once_value(builder, python.double(0.0))
        with builder.if_then(builder.icmp_unsigned("!=", result, python.borrow_none())):
            builder.store(python.float_as_double(result), value)
        python.decref(result)
        return builder.load(value)

    return types.float64(address), code


def _call_from_python(address: int) -> float:
    """Under NUMBA_DISABLE_JIT."""
    return float(ctypes.cast(int(address), ctypes.py_object).value() or 0.0)


_call: Any = intrinsic(_call_from_kernel) if is_jitted(play) else _call_from_python


class PlayedObjective:
    """An Objective for kernels too: playing `calls` returns its value at `x` and fills `gradient`.

    Where the model breaks down, that value is not finite and the gradient means nothing.
    """

    def __init__(self, x: Array, gradient: Array, *calls: Call) -> None:
        self.x, self.gradient, self.calls = x, gradient, playable(*calls)

    @classmethod
    def of(cls, objective: Objective, size: int) -> "PlayedObjective":
        if isinstance(objective, cls):
            return objective
        x, gradient = np.empty((2, size))

        def in_place() -> float:
            value, gradient[:] = objective(x.copy())
            return float(value)

        return cls(x, gradient, in_place)

    def __call__(self, x: Array) -> tuple[float, Array]:
        self.x[:] = x
        if -np.inf < (value := play(self.calls)) < np.inf:
            return value, self.gradient.copy()
        return np.inf, np.full(len(x), np.nan)
