"""How the bench's signals meet the ports of a top module, which may be the user's own."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

from duomap.config import Config
from duomap.errors import InputError
from duomap.fixed.layout import input_layout, output_layout
from duomap_cosim.hierarchy import CompileError, Pin

_OPTIONAL = ("s_axis_tuser", "s_axis_tlast", "m_axis_tuser", "m_axis_tlast", "busy")
_NAME = re.compile(r"[A-Za-z_][A-Za-z0-9_$]*")


def expected_ports(config: Config) -> dict[str, Pin]:
    """Those of duomap's own top."""
    ports = {"clk": Pin("input", 1), "rst": Pin("input", 1)}
    for side, width, forward, backward in (
        ("s", input_layout(config).width, "input", "output"),
        ("m", output_layout(config).width, "output", "input"),
    ):
        widths = {"tdata": width, "tuser": config.user_bits, "tlast": 1, "tvalid": 1}
        ports |= {f"{side}_axis_{name}": Pin(forward, bits) for name, bits in widths.items()}
        ports[f"{side}_axis_tready"] = Pin(backward, 1)
    return ports | ({"busy": Pin("output", 1)} if config.busy_port else {})


def checked_name(option: str, name: str) -> str:
    if not _NAME.fullmatch(name):
        raise InputError(f"{option}: {name[:60]!r} is not a plain Verilog name")
    return name


@dataclass(frozen=True)
class Wiring:
    """`names` has the top's port for each of duomap's that it has, and `inverted` those of the other sense.

    `tied` has a constant for each of its other inputs, and `unread` are its other outputs.
    """

    top: str
    ours: Mapping[str, Pin]
    names: Mapping[str, str]
    inverted: frozenset[str] = frozenset()
    tied: Mapping[str, str] = field(default_factory=dict)
    unread: tuple[str, ...] = ()

    @classmethod
    def own(cls, config: Config) -> "Wiring":
        ours = expected_ports(config)
        return cls(
            f"{config.prefix}_{'factor_' * config.is_factor_top}top", ours, {name: name for name in ours}
        )

    @classmethod
    def fitted(cls, top: str, ports: Mapping[str, Pin], options: Sequence[str], config: Config) -> "Wiring":
        """`options` are the texts of --port."""
        ours, named, inverted, tied = expected_ports(config), dict[str, str](), set[str](), dict[str, str]()
        for option in options:
            left, _, right = (part.strip() for part in option.partition("="))
            if left in named or left in tied:
                raise InputError(f"--port: {left} is given twice")
            if re.fullmatch(r"[0-9]{1,30}", right):
                tied[left] = _constant(top, ports, left, int(right))
            elif left in ours and right:
                named[left] = checked_name("--port", right.removeprefix("!").strip())
                inverted |= {left} if right.startswith("!") else set()
            else:
                raise InputError(
                    f"--port: expected OURS=YOURS with one of {', '.join(ours)}, or YOURS=0, got {option!r}"
                )
        taken = {*named.values(), *tied}
        if len(taken) < len(named) + len(tied):
            raise InputError(f"--port: a port of {top} is named twice")
        names = {role: role for role in ours if role in ports and role not in taken} | named
        spare = {name: pin for name, pin in ports.items() if name not in {*names.values(), *tied}}
        for role, wanted in ours.items():
            if role in names or role not in _OPTIONAL:
                _check(top, role, wanted, names.get(role), ports, spare)
        for name, pin in spare.items():
            if pin.kind != "output":
                roles = [role for role, wanted in ours.items() if role not in names and wanted == pin]
                advice = f"name it, as with --port {roles[0]}={name}, or " if roles else ""
                raise CompileError(
                    f"{top}'s port {name} is {_kind(pin)} that nothing drives; {advice}tie it with --port "
                    f"{name}=0"
                )
        return cls(top, ours, names, frozenset(inverted), tied, tuple(spare))

    def passes(self, signal: str) -> bool:
        """Whether the top has tuser, or tlast, on both sides."""
        return {f"s_axis_{signal}", f"m_axis_{signal}"} <= self.names.keys()

    def instance(self, signals: Mapping[str, str]) -> str:
        """Verilog for the instance `dut`. `signals` has the bench's own for each of duomap's ports."""
        lines, pins = [], [f".\\{name} ({value})" for name, value in self.tied.items()]
        for role, pin in self.ours.items():
            signal = signals[role]
            if role.startswith("m_axis") and role not in self.names:
                lines.append(f"assign {signal} = 0;")
            elif role in self.inverted and pin.kind == "output":
                lines += [f"wire [{pin.width - 1}:0] not_{role};", f"assign {signal} = ~not_{role};"]
                pins.append(f".{self.names[role]}(not_{role})")
            elif role in self.names:
                pins.append(f".{self.names[role]}({'~' if role in self.inverted else ''}{signal})")
        return "\n    ".join([*lines, f"{self.top} dut (", "    " + ",\n        ".join(pins), ");"])


def _constant(top: str, ports: Mapping[str, Pin], name: str, value: int) -> str:
    if name not in ports or ports[name].kind != "input":
        raise CompileError(f"--port: {top} has no input {name[:60]} to tie")
    if value >> ports[name].width:
        raise CompileError(f"--port: {value} does not fit the {ports[name].width} bits of {top}'s {name}")
    return f"{ports[name].width}'d{value}"


def _check(
    top: str, role: str, wanted: Pin, name: str | None, ports: Mapping[str, Pin], spare: Mapping[str, Pin]
) -> None:
    if name is None or name not in ports:
        alike = [other for other, pin in spare.items() if pin == wanted]
        choices = f"could be {_listed(alike)}" if alike else f"has no name yet among {_listed(spare)}"
        raise CompileError(
            f"{top} has no port {name or role}; name its {role}, which {choices}, with --port {role}=NAME"
        )
    pin, called = ports[name], f"{top}'s port {name}" + ("" if name == role else f", given for {role},")
    if pin.kind != wanted.kind:
        raise CompileError(f"{called} is {_kind(pin)}, and must be a plain {wanted.kind}")
    if pin.width != wanted.width:
        hint = {"tuser": f"; give --set user_bits={pin.width}", "tdata": "; was it made for another config?"}
        raise CompileError(
            f"{called} has {pin.width} bits, and this config needs {wanted.width}{hint.get(role[-5:], '')}"
        )


def _kind(pin: Pin) -> str:
    return f"an {pin.kind}" if pin.kind in ("input", "output") else pin.kind


def _listed(names: Iterable[str]) -> str:
    return " or ".join(list(names)[:12]) or "no other port"
