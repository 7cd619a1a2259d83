"""Shorter LLVM code for what kernels do most: arithmetic, loops, items of arrays, and calls.

Each instruction is built, printed and parsed in Python, and then optimized away by LLVM.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils, lowering


def declare_helper(context: Any, module: Any, helper: Any) -> Any:
    """Numba's convention, but with whole arguments. It would pass an array as seven numbers."""
    outputs = context.call_conv.get_function_type(helper.restype, ())
    inputs = map(context.get_value_type, helper.argtypes)
    kind = ir.FunctionType(outputs.return_type, [*outputs.args, *inputs])
    return cgutils.get_or_insert_function(module, kind, helper.mangled_name)


class KernelLowering(lowering.Lower):  # type: ignore[misc]
    def lower_binop(self, result_type: Any, expression: Any, operator: Any) -> Any:
        """Numba would find the types again, and try three ways to use a constant operand."""
        signature = self.fndesc.calltypes[expression]
        if any(isinstance(each, types.BaseTuple) for each in signature.args):
            return super().lower_binop(result_type, expression, operator)
        names, cast = (expression.lhs.name, expression.rhs.name), self.context.cast
        operands = [
            cast(self.builder, self.loadvar(name), self.typeof(name), kind)
            for name, kind in zip(names, signature.args, strict=True)
        ]
        result = self.context.get_function(operator, signature)(self.builder, operands)
        return cast(self.builder, result, signature.return_type, result_type)

    def lower_expr(self, result_type: Any, expression: Any) -> Any:
        """Lower `for … in range` as C would. Numba first counts the steps, in 100 instructions."""
        is_of_loop = expression.op in ("getiter", "iternext", "pair_first", "pair_second")
        kind = self.typeof(expression.value.name) if is_of_loop else None
        if not isinstance(kind, types.RangeType | types.RangeIteratorType | types.Pair):
            return super().lower_expr(result_type, expression)
        builder, value = self.builder, self.loadvar(expression.value.name)
        if isinstance(kind, types.Pair):
            item = builder.extract_value(value, int(expression.op == "pair_second"))
            item_type = kind.second_type if expression.op == "pair_second" else kind.first_type
            return self.context.cast(builder, item, item_type, result_type)
        start, stop, step = (builder.extract_value(value, index) for index in range(3))
        if isinstance(kind, types.RangeType):
            fields = [cgutils.alloca_once_value(builder, start), stop, step]
        else:
            current = builder.load(start)
            builder.store(builder.add(current, step, flags=["nsw"]), start)
            rises = builder.icmp_signed(">", step, step.type(0))
            below, above = (builder.icmp_signed(symbol, current, stop) for symbol in "<>")
            fields = [current, builder.select(rises, below, above)]
        result = self.context.get_value_type(result_type)(None)
        for index, field in enumerate(fields):
            result = builder.insert_value(result, field, index)
        return result

    def alloca_lltype(self, name: str, kind: Any, datamodel: Any = None) -> Any:
        """Numba would also describe the variable for a debugger."""
        return cgutils.alloca_once(self.builder, kind, name=name)

    def _item_pointer(self, array: Any, index: Any) -> Any:
        """Address an item of a plain 1-D array in a fifth of Numba's instructions, or give None."""
        kind, index_kind = self.typeof(array.name), self.typeof(index.name)
        is_plain = isinstance(kind, types.Array) and (kind.ndim, kind.layout) == (1, "C")
        is_one_item = is_plain and isinstance(index_kind, types.Integer)
        if not is_one_item or self.context.enable_boundscheck:
            return None
        builder, model = self.builder, self.context.data_model_manager[kind]
        values = self.loadvar(array.name)
        place = self.context.cast(builder, self.loadvar(index.name), index_kind, types.intp)
        if index_kind.signed:
            from_end = builder.add(place, model.get(builder, values, "nitems"))
            place = builder.select(builder.icmp_signed("<", place, place.type(0)), from_end, place)
        return builder.gep(model.get(builder, values, "data"), [place])

    def lower_getitem(
        self, result_type: Any, expression: Any, array: Any, index: Any, signature: Any
    ) -> Any:
        if (pointer := self._item_pointer(array, index)) is None:
            return super().lower_getitem(result_type, expression, array, index, signature)
        item = self.context.unpack_value(self.builder, signature.return_type, pointer)
        return self.context.cast(self.builder, item, signature.return_type, result_type)

    def lower_setitem(self, array: Any, index: Any, value: Any, signature: Any) -> Any:
        if (pointer := self._item_pointer(array, index)) is None:
            return super().lower_setitem(array, index, value, signature)
        given, kind = self.typeof(value.name), signature.args[0].dtype
        item = self.context.cast(self.builder, self.loadvar(value.name), given, kind)
        return self.context.pack_value(self.builder, kind, item, pointer)


class HelperLowering(KernelLowering):
    def setup_function(self, helper: Any) -> None:
        self.function = declare_helper(self.context, self.module, helper)
        self.function.attributes.add("alwaysinline")
        self.entry_block = self.function.append_basic_block("entry")
        self.builder = ir.IRBuilder(self.entry_block)
        self.call_helper = self.call_conv.init_call_helper(self.builder)

    def extract_function_arguments(self) -> Any:
        self.fnargs = self.call_conv.get_arguments(self.function)
        return self.fnargs
