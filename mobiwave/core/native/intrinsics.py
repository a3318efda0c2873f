"""The functions of `lanes` as LLVM's vector instructions, which suit any processor."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

from mobiwave.core.native import lanes

VECTOR = ir.VectorType(ir.FloatType(), lanes.N_LANES)
SINGLE_BYTES = 4
ROW = types.Array(types.float32, 1, "C")
LANES = type("LanesType", (types.Type,), {})("Lanes")

register_model(type(LANES))(lambda manager, kind: models.PrimitiveModel(manager, kind, VECTOR))


def _filled(typing: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        index = ir.IntType(32)
        first = builder.insert_element(VECTOR(None), arguments[0], index(0))
        return builder.shuffle_vector(first, first, ir.VectorType(index, lanes.N_LANES)(None))

    return LANES(types.float32), generate


def _address(context: Any, builder: Any, row: Any, first: Any) -> Any:
    data = context.make_array(ROW)(context, builder, row).data
    return builder.bitcast(builder.gep(data, [first]), VECTOR.as_pointer())


def _load(typing: Any, x: Any, first: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, *arguments), align=SINGLE_BYTES)

    return LANES(ROW, types.int64), generate


def _store(typing: Any, values: Any, x: Any, first: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = _address(context, builder, *arguments[1:])
        builder.store(arguments[0], address, align=SINGLE_BYTES)
        return context.get_dummy_value()

    return types.none(LANES, ROW, types.int64), generate


def _multiply_add(typing: Any, a: Any, b: Any, c: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = ir.FunctionType(VECTOR, [VECTOR] * 3)
        name = f"llvm.fmuladd.v{lanes.N_LANES}f32"
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments)

    return LANES(LANES, LANES, LANES), generate


INTRINSICS = {
    lanes.filled: intrinsic(_filled),
    lanes.load: intrinsic(_load),
    lanes.store: intrinsic(_store),
    lanes.multiply_add: intrinsic(_multiply_add),
}
