"""The function through which Python enters a kernel.

In C it would read:

PyObject *entry(PyObject *arguments) {
    if (!PyArg_ParseTuple(arguments, "Od", &array, &number)) return NULL;
    if (!(data = array_data(array, "d", 8, 2, shape))) return NULL;
    state = PyEval_SaveThread();
    failed = kernel(&result, data, shape, number);
    PyEval_RestoreThread(state);
    return failed ? PyErr_NoMemory() : Py_BuildValue("d", result);
}
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils

POINTER = cgutils.voidptr_t
INT32, INT64 = ir.IntType(32), ir.IntType(64)

_NUMBER_CODES = {types.int64: "L", types.float64: "d", types.complex128: "D", types.bool_: "p"}
"""How `PyArg_ParseTuple` names each type of number."""
_BUFFER_FORMATS = {"f": "fd", "c": "Z", "i": "bhilq", "u": "BHILQ", "b": "?"}
"""The letters with which the format of each kind of array may begin."""
_ARRAY_FIELDS = "meminfo", "parent", "nitems", "itemsize", "data", "shape", "strides"
"""An array as Numba passes it."""


class EntryWriter:
    """Writes the entry of one compiled kernel, as an LLVM module of its own."""

    def __init__(self, name: str, compiled: Any) -> None:
        self._compiled = compiled
        self._context = compiled.target_context
        self._module = self._context.create_module(name)
        self._entry = ir.Function(self._module, ir.FunctionType(POINTER, [POINTER]), name)
        self._builder = ir.IRBuilder(self._entry.append_basic_block())

    def write(self) -> str:
        """Return the module in LLVM's assembly language."""
        signature = self._compiled.signature
        arguments = self._parse(signature.args)
        kernel = self._context.declare_function(self._module, self._compiled.fndesc)

        thread_state = self._call("PyEval_SaveThread", POINTER, [])
        status, result = self._context.call_conv.call_function(
            self._builder, kernel, signature.return_type, signature.args, arguments
        )
        self._call("PyEval_RestoreThread", ir.VoidType(), [thread_state])

        with self._builder.if_then(status.is_error):  # only making an array can fail
            self._builder.ret(self._call("PyErr_NoMemory", POINTER, []))
        self._builder.ret(self._to_python(result, signature.return_type))
        return str(self._module)

    def _parse(self, kinds: tuple[Any, ...]) -> list[Any]:
        codes = "".join(_NUMBER_CODES.get(kind, "O") for kind in kinds)
        slots = [cgutils.alloca_once(self._builder, self._slot_type(kind)) for kind in kinds]
        fixed = [self._entry.args[0], self._text(codes)]
        self._fail_unless(self._call("PyArg_ParseTuple", INT32, fixed, variadic=slots))

        arguments = []
        for kind, slot in zip(kinds, slots, strict=True):
            value = self._builder.load(slot)
            if isinstance(kind, types.Array):
                value = self._array(value, kind)
            elif kind == types.bool_:
                value = cgutils.is_not_null(self._builder, value)
            arguments.append(value)
        return arguments

    def _slot_type(self, kind: Any) -> Any:
        if isinstance(kind, types.Array):
            return POINTER
        return INT32 if kind == types.bool_ else self._context.get_value_type(kind)

    def _array(self, python_object: Any, kind: Any) -> Any:
        """Build Numba's view of an array that the caller owns."""
        builder = self._builder
        dtype = np.dtype(kind.dtype.name)
        lengths = cgutils.alloca_once(builder, ir.ArrayType(INT64, kind.ndim))
        expected = [
            self._text(_BUFFER_FORMATS[dtype.kind]),
            INT64(dtype.itemsize),
            INT32(kind.ndim),
        ]
        data = self._call(
            "array_data", POINTER, [python_object, *expected, builder.bitcast(lengths, POINTER)]
        )
        self._fail_unless(data)

        shape = cgutils.unpack_tuple(builder, builder.load(lengths))
        strides = [INT64(dtype.itemsize)]
        for length in reversed(shape[1:]):
            strides.insert(0, builder.mul(strides[0], length))
        array = self._context.make_array(kind)(self._context, builder)
        self._context.populate_array(
            array,
            data=builder.bitcast(data, array.data.type),
            shape=shape,
            strides=strides,
            itemsize=dtype.itemsize,
            meminfo=None,
        )
        fields = [getattr(array, name) for name in _ARRAY_FIELDS]
        return cgutils.make_anonymous_struct(builder, fields)

    def _to_python(self, result: Any, kind: Any) -> Any:
        """Convert a result: None, a number, or a tuple of numbers."""
        if kind == types.none:
            numbers = []
        elif isinstance(kind, types.BaseTuple):
            numbers = list(zip(cgutils.unpack_tuple(self._builder, result), kind, strict=True))
        else:
            numbers = [(result, kind)]
        codes, values = "", []
        for value, own_kind in numbers:
            wide = types.float64 if isinstance(own_kind, types.Float) else types.int64
            codes += _NUMBER_CODES[wide]
            values.append(self._context.cast(self._builder, value, own_kind, wide))
        return self._call("Py_BuildValue", POINTER, [self._text(codes)], variadic=values)

    def _call(self, name: str, returns: Any, fixed: list[Any], variadic: Any = None) -> Any:
        argument_types = [argument.type for argument in fixed]
        signature = ir.FunctionType(returns, argument_types, var_arg=variadic is not None)
        function = cgutils.get_or_insert_function(self._module, signature, name)
        return self._builder.call(function, fixed + (variadic or []))

    def _fail_unless(self, value: Any) -> None:
        with self._builder.if_then(cgutils.is_null(self._builder, value)):
            self._builder.ret(POINTER(None))

    def _text(self, text: str) -> Any:
        return self._context.insert_const_string(self._module, text)
