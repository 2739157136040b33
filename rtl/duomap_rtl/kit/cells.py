"""The operations from which all logic is made, each as the MyHDL source of its result.

Every signal is an unsigned vector, and a cell's operands already have the width that it computes at. So
Verilog's rules for extending and mixing operands never apply, and a cell means the same in both languages,
alone or inside another.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class Operation:
    """`role` ends the name of a result that was given none. `source` takes the operands by number."""

    role: str
    source: str = ""


CONNECT = Operation("bits", "{0}")
ADD = Operation("sum", "{0} + {1}")
SUBTRACT = Operation("difference", "{0} - {1}")
# The exception: signed operands of any width up to the result's. It never stands inside another cell.
MULTIPLY = Operation("product", "{0} * {1}")
INVERT = Operation("inverted", "~{0}")
BIT_AND = Operation("and", "{0} & {1}")
BIT_OR = Operation("or", "{0} | {1}")
BIT_XOR = Operation("xor", "{0} ^ {1}")
MULTIPLEX = Operation("selected", "{1} if {0} else {2}")
SHIFT_LEFT = Operation("shifted", "{0} << {1}")
SHIFT_RIGHT = Operation("shifted", "{0} >> {1}")
EQUAL = Operation("equal", "{0} == {1}")
UNEQUAL = Operation("unequal", "{0} != {1}")
AT_LEAST = Operation("at_least", "{0} >= {1}")
BELOW = Operation("below", "{0} < {1}")
AT_LEAST_SIGNED = Operation("at_least_signed", "{0} >= {1}")
BELOW_SIGNED = Operation("below_signed", "{0} < {1}")

# (address), with the table as parameter. Entries are below 2**30, where MyHDL's literals change type.
LOOK_UP = Operation("entry")
# (clk, write, tail, word, head), with the depth as parameter: a clocked write, and a combinational read.
MEMORY = Operation("oldest")
# (clk, value)
REGISTER = Operation("register")
# (clk, enable, value)
ENABLE_REGISTER = Operation("held")
# (clk, rst, value). Only control state has a reset; data is qualified by it.
RESET_REGISTER = Operation("state")

REGISTERS = (REGISTER, ENABLE_REGISTER, RESET_REGISTER)
SIGNED = (MULTIPLY, AT_LEAST_SIGNED, BELOW_SIGNED)
OPPOSITES = {EQUAL: UNEQUAL, AT_LEAST: BELOW, AT_LEAST_SIGNED: BELOW_SIGNED}
OPPOSITES |= {opposite: comparison for comparison, opposite in OPPOSITES.items()}
