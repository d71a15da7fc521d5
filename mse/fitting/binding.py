"""Kernel calls whose arguments never change, without numba's cost for each call.

On every call numba works out the arguments' types, and wraps each array in a counted reference.
That takes longer than most stages' arithmetic. `bind` works out the types once, and then calls
the kernel's machine code through an *entry*: a few lines of LLVM that read each array's address
and shape, and pass them on.

This is safe because an entry is only ever given arguments of the types that it was made for, and
the bound call keeps them alive. A bound call belongs to its process: never pickle one.
"""

import ctypes
import sys
from collections.abc import Callable
from functools import cache, partial
from itertools import count
from typing import Any, NoReturn, TypeVar, cast

from llvmlite import binding as llvm
from numba import types
from numba._dispatcher import compute_fingerprint
from numba.core.compiler_lock import global_compiler_lock

from mse.compiled import Kernel

Result = TypeVar("Result")

# Offsets in a tuple and in numpy's PyArrayObject, which compiled extensions rely on too.
_ITEMS = tuple.__basicsize__
_DATA, _SHAPE, _STRIDES = (object.__basicsize__ + 8 * field for field in (0, 2, 3))
_KNOWN_LAYOUT = sys.implementation.name == "cpython" and sys.maxsize == 2**63 - 1
_RAN = 0, -2  # numba's codes for a returned value and for a returned None
_RAISED = -1  # and for an exception that Python has set already
_METH_VARARGS = 1

_entries: dict[tuple[Any, bytes], Callable[..., Any]] = {}
_definitions: list[ctypes.Structure] = []  # Python reads them for as long as an entry lives
_numbers = count()


def bind(function: Callable[..., Result], *arguments: Any) -> Callable[[], Result]:
    """As `partial`. Arrays may change their contents afterwards, but not their type or layout."""
    if type(function) is not Kernel or not _KNOWN_LAYOUT:
        return partial(function, *arguments)
    try:
        key = function, compute_fingerprint(arguments)
    except (NotImplementedError, ValueError):  # numba has no quick name for their types
        return partial(function, *arguments)
    entry = _entries.get(key)
    if entry is None:
        if (entry := _entry(function, arguments)) is None:
            return _bound_later(function, arguments)
        _entries[key] = entry
    return partial(entry, *arguments)


def _bound_later(kernel: Any, arguments: tuple[Any, ...]) -> Callable[[], Any]:
    """At the first call. Meanwhile, this process compiles other kernels."""

    @cache
    def bound() -> Callable[[], Any]:
        kernel.bare.compile(tuple(map(kernel.typeof_pyval, arguments)))
        return bind(kernel, *arguments)

    return lambda: bound()()


@global_compiler_lock  # LLVM serves one thread at a time
def _entry(kernel: Any, arguments: tuple[Any, ...]) -> Any:
    """The kernel itself, unless it takes arrays, numbers, None and tuples, and returns a number.

    None while another process compiles it.
    """
    signature = tuple(map(kernel.typeof_pyval, arguments))
    if not all(map(_is_plain, signature)):
        return kernel
    if not kernel.bare.compile_unless_begun(signature):
        return None
    compiled = kernel.bare.overloads[signature]
    result = compiled.signature.return_type
    if result not in (types.none, types.float64):
        return kernel
    address = compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name)
    name, engine = f"entry_{next(_numbers)}", _engine()
    engine.add_module(llvm.parse_assembly(_EntryCode().text(name, address, signature, result)))
    engine.finalize_object()
    definition = _MethodDefinition(b"entry", engine.get_function_address(name), _METH_VARARGS)
    _definitions.append(definition)
    return _new_builtin(ctypes.byref(definition), partial(_raise_from, kernel), None)


def _is_plain(kind: Any) -> bool:
    if isinstance(kind, types.BaseTuple):
        return all(map(_is_plain, cast(Any, kind)))
    if type(kind) is types.Array:
        return isinstance(kind.dtype, types.Number | types.Boolean)
    return kind in (types.int64, types.float64, types.boolean, types.none)


def _raise_from(kernel: Callable[..., Any], *arguments: Any) -> NoReturn:
    """An entry sees only that its kernel failed. A call through numba raises the reason."""
    kernel(*arguments)
    raise RuntimeError(f"{kernel.__name__} failed.")


class _EntryCode:
    """The LLVM text of `PyObject *entry(PyObject *on_failure, PyObject *arguments)`."""

    def __init__(self) -> None:
        self._lines: list[str] = []

    def text(self, name: str, address: int, signature: tuple[Any, ...], result: Any) -> str:
        words = ", ".join(["i64* %result", "i64* %error", *self._words("%arguments", signature)])
        kernel = f"i32 ({', '.join(word.split()[0] for word in words.split(', '))})"
        status = self._let(f"call i32 inttoptr (i64 {address} to {kernel}*)({words})")
        if result == types.float64:
            value = self._let("load double, double* %number")
            returned = _python_call("i64", "PyFloat_FromDouble", f"double {value}")
        else:
            returned = _python_call("i64", "Py_NewRef", f"i64 {id(None)}")
        failed = _python_call("i64", "PyObject_CallObject", "i64 %on_failure", "i64 %arguments")
        body, ran = "\n".join(self._lines), " ".join(f"i32 {code}, label %ran" for code in _RAN)
        return f"""define i64 @{name}(i64 %on_failure, i64 %arguments) {{
            %result = alloca i64
            %error = alloca i64
            %number = bitcast i64* %result to double*
            {body}
            switch i32 {status}, label %failed [{ran} i32 {_RAISED}, label %raised]
        raised:
            ret i64 0
        ran:
            %returned = {returned}
            ret i64 %returned
        failed:
            %nothing = {failed}
            ret i64 %nothing
        }}"""

    def _words(self, value: str, kind: Any) -> list[str]:
        """The machine words in which numba passes the Python object at address `value`."""
        if kind == types.int64:
            return [f"i64 {self._let(_python_call('i64', 'PyLong_AsLongLong', f'i64 {value}'))}"]
        if kind == types.float64:
            number = self._let(_python_call("double", "PyFloat_AsDouble", f"i64 {value}"))
            return [f"double {number}"]
        if kind == types.boolean:
            truth = self._let(_python_call("i32", "PyObject_IsTrue", f"i64 {value}"))
            return [f"i8 {self._let(f'trunc i32 {truth} to i8')}"]
        if kind == types.none:  # a kernel is compiled without the branches that it rules out
            return ["i64 0"]
        if isinstance(kind, types.Array):
            return [f"i64 {word}" for word in self._array(value, kind)]
        items = ((self._read(value, _ITEMS + 8 * i), own) for i, own in enumerate(kind))
        return [word for item in items for word in self._words(*item)]

    def _array(self, array: str, kind: Any) -> list[str]:
        """With no owner, so that the kernel counts no references to it."""
        lists = self._read(array, _SHAPE), self._read(array, _STRIDES)
        shape, strides = ([self._read(own, 8 * i) for i in range(kind.ndim)] for own in lists)
        size = "1"
        for length in shape:
            size = self._let(f"mul i64 {size}, {length}")
        item_size = getattr(kind.dtype, "bitwidth", 8) // 8
        return ["0", "0", size, str(item_size), self._read(array, _DATA), *shape, *strides]

    def _read(self, address: str, offset: int) -> str:
        place = self._let(f"add i64 {address}, {offset}")
        return self._let(f"load i64, i64* {self._let(f'inttoptr i64 {place} to i64*')}")

    def _let(self, instruction: str) -> str:
        name = f"%v{len(self._lines)}"
        self._lines.append(f"{name} = {instruction}")
        return name


def _python_call(result: str, function: str, *arguments: str) -> str:
    address = ctypes.cast(ctypes.pythonapi[function], ctypes.c_void_p).value
    kind = f"{result} ({', '.join(argument.split()[0] for argument in arguments)})"
    return f"call {result} inttoptr (i64 {address} to {kind}*)({', '.join(arguments)})"


@cache
def _engine() -> Any:
    target = llvm.Target.from_triple(llvm.get_process_triple())
    machine = target.create_target_machine(opt=0, jit=True)
    return llvm.create_mcjit_compiler(llvm.parse_assembly(""), machine)


class _MethodDefinition(ctypes.Structure):
    """CPython's PyMethodDef."""

    _fields_ = (
        ("name", ctypes.c_char_p),
        ("code", ctypes.c_void_p),
        ("flags", ctypes.c_int),
        ("doc", ctypes.c_char_p),
    )


_new_builtin = ctypes.PYFUNCTYPE(
    ctypes.py_object, ctypes.c_void_p, ctypes.py_object, ctypes.c_void_p
)(("PyCFunction_NewEx", ctypes.pythonapi))
