"""Each operation of the kit, in the converted Verilog, on every value of small widths, against fractions."""

import math
import operator
import subprocess
from fractions import Fraction
from itertools import product

import pytest

from duomap.formats import Signed, Unsigned
from duomap_rtl.kit import logic, products
from duomap_rtl.kit.assertions import FAILURE
from duomap_rtl.kit.convert import to_verilog
from duomap_rtl.kit.module import Module
from duomap_rtl.kit.narrow import narrow
from duomap_rtl.kit.span import FLAG, Span

# Signed and not, full and lopsided, of one bit, all negative, and with the point on either side.
SPANS = [Span(-8, 7, 2), Span(0, 15, 0), Span(-3, 9, 1), Span(0, 1, 0), Span(-1, 0, 3), Span(-7, -2, -1)]
THIRD = Span(0, 3, 0)
ROUND = {
    "floor": math.floor,
    "half_up": lambda x: math.floor(x + Fraction(1, 2)),
    "half_even": round,
    "toward_zero": math.trunc,
}


def value(code, span):
    return code / Fraction(2) ** span.frac


def narrowed(exact, form):
    code = ROUND[form.rounding](exact * Fraction(2) ** form.frac)
    kept = min(max(code, form.min_code), form.max_code)
    return value(kept, form), kept != code


def operations(a, b, c):
    """Each net, with what it must be for the values x, y and z of a, b and c."""
    for function in (
        operator.add,
        operator.sub,
        operator.mul,
    ):
        yield function(a, b), lambda x, y, z, function=function: function(x, y)
    for signs in product((1, -1), repeat=3):
        terms = [
            net + net.constant(0) if sign > 0 else -net for net, sign in zip((a, b, c), signs, strict=True)
        ]
        yield (
            terms[0] + terms[1] + terms[2] + a.constant(-5, 1),
            (lambda x, y, z, s=signs: s[0] * x + s[1] * y + s[2] * z - Fraction(5, 2)),
        )
    yield a.times_two_to(4) + b, lambda x, y, z: 16 * x + y
    yield b - a.times_two_to(4), lambda x, y, z: y - 16 * x
    yield products.product(a, b), lambda x, y, z: x * y
    yield products.dot([(a, b), (c, a), (b, b)]), lambda x, y, z: x * y + z * x + y * y
    yield logic.at_least(a, b), lambda x, y, z: x >= y
    yield logic.larger(a, b), lambda x, y, z: max(x, y)
    yield logic.smaller(a, b), lambda x, y, z: min(x, y)
    yield logic.tree(logic.larger, [a, b, c], 1), max
    low, high = c.field(0), c.field(1)
    yield logic.pick(low, a, b), lambda x, y, z: x if z % 2 else y
    yield logic.select([(low & ~high, a), (high, b)]), lambda x, y, z: (0, x, y, y)[int(z)]
    yield logic.choose(c, [a, b, a.constant(3), c]), lambda x, y, z: (x, y, 3, z)[int(z)]
    yield (a.negative | low) ^ (b.negative & high), lambda x, y, z: bool(x < 0 or z % 2) != (y < 0 and z > 1)


def unary_operations(a, c):
    step = Fraction(2) ** -a.frac
    yield -a, lambda x, y, z: -x
    yield ~a, lambda x, y, z: (-1 if a.span.signed else 2 ** len(a.bits) - 1) * step - x
    for code in range(-12, 30):
        yield a.times(code, 2), lambda x, y, z, code=code: x * code / 4
        yield logic.equals(a, code), lambda x, y, z, code=code: x == code * step
    for frac in range(-4, 5):
        yield a.floor(frac), lambda x, y, z, unit=Fraction(2) ** -frac: x // unit * unit
    for low, width in product(range(6), (1, 3)):
        yield a.field(low, width), lambda x, y, z, low=low, width=width: (int(x / step) >> low) % 2**width
    yield logic.scaled(a, (c - c.constant(2)).net()), lambda x, y, z: x * Fraction(2) ** int(z - 2)
    yield logic.look_up(c, [5, -3, 13, 5], 1), lambda x, y, z: Fraction((5, -3, 13, 5)[int(z)], 2)
    if not a.span.signed:
        yield logic.shifted_down(a, c), lambda x, y, z: (int(x / step) >> int(z)) * step
    for kind, rounding, saturation, frac in product(
        (Signed, Unsigned), ROUND, ("full", "symmetric"), (-1, 0, 3)
    ):
        form = kind(width=3, frac=frac, rounding=rounding, saturation=saturation)
        for place, net in enumerate(narrow(a + c.times_two_to(-2), form)):
            yield net, lambda x, y, z, form=form, place=place: narrowed(x + z / 4, form)[place]


def simulated(m, folder, defines=()):
    """A line of output codes for each combination of the inputs, which is held until it has come through."""
    inputs, outputs = [port for port in m.inputs if port.name in "abc"], m.ported_outputs
    lines = ["module bench;", "reg clk = 0;", "always #1 clk = !clk;", "integer a, b, c;"]
    lines += [f"wire {'signed ' * p.span.signed}[{p.span.width - 1}:0] {p.name};" for p in outputs]
    pins = [f".{p.name}({p.name}[{p.span.width - 1}:0])" for p in [*inputs, *outputs]]
    pins += [".clk(clk)" for port in m.inputs if port.name == "clk"]
    lines += [f"duomap_{m.name} dut ({', '.join(pins)});", "initial begin"]
    lines += [
        f"for ({p.name} = {p.span.lo}; {p.name} <= {p.span.hi}; {p.name} = {p.name} + 1)" for p in inputs
    ]
    names = ", ".join(port.name for port in outputs)
    lines += [
        f'#{2 * m.latency + 4} $display("{"%0d " * len(outputs)}", {names});',
        "$finish;",
        "end",
        "endmodule",
    ]
    (folder / "all.v").write_text(to_verilog(m) + "\n".join(lines))
    subprocess.run(["iverilog", *defines, "-o", folder / "all", folder / "all.v"], check=True)
    text = subprocess.check_output(["vvp", "-n", folder / "all"], text=True)
    return [line for line in text.splitlines() if "$finish" not in line]


def check(spans, build, folder):
    m = Module("kit", "Every operation.", {})
    nets = [m.input(name, span, stream=True) for name, span in zip("abc", spans, strict=True) if span]
    cases = [(net.net(), rule) for net, rule in build(*nets)]
    for number, (net, _) in enumerate(cases):
        m.output(f"out{number}", net, stream=True)
    lines = simulated(m.finish(), folder, ["-DDUOMAP_ASSERTIONS"])
    ranges = [[value(code, span) for code in range(span.lo, span.hi + 1)] if span else [0] for span in spans]
    for values, line in zip(product(*ranges), lines, strict=True):
        codes = map(int, line.split())
        got = [value(net.span.lo if net.is_constant else next(codes), net.span) for net, _ in cases]
        assert got == [rule(*values) for _, rule in cases], values


@pytest.fixture(autouse=True)
def _icarus(require):
    require("iverilog", hint="apt-get install iverilog")


@pytest.mark.parametrize(("first", "second"), list(product(SPANS, SPANS)), ids=str)
def test_operations_on_two_values(first, second, tmp_path, monkeypatch):
    monkeypatch.setattr(products, "OPERAND_BITS", 3)  # so that these widths are cut into pieces
    check((first, second, THIRD), operations, tmp_path)


@pytest.mark.parametrize("span", SPANS, ids=str)
def test_operations_on_one_value(span, tmp_path):
    check((span, None, THIRD), unary_operations, tmp_path)


@pytest.mark.parametrize(("top", "holds"), [(6, True), (5, False)])
def test_a_range_that_is_taken_on_trust_is_asserted(top, holds, tmp_path):
    m = Module("kit", "A claim.", {})
    a, b = m.input("a", THIRD, stream=True), m.input("b", FLAG, stream=True)
    m.output("out", (a + a + b - b).within(Span(0, top)).reg(), stream=True)
    m.finish()
    assert any(FAILURE in line for line in simulated(m, tmp_path, ["-DDUOMAP_ASSERTIONS"])) != holds
    assert not any(FAILURE in line for line in simulated(m, tmp_path))


def test_a_chain_of_thousands_of_cells(tmp_path):
    """The flags of a second top with eight antennas make one of hundreds."""

    def chain(a, b):
        flag = b
        for step in range(1500):
            flag = flag ^ a.field(step % 3 % 2)
        yield flag, lambda x, y, z: y

    check((THIRD, FLAG, None), chain, tmp_path)
