"""How the bench's signals meet the ports of a top module, which may be the user's own."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

from duomap.errors import InputError
from duomap.vectors.tops import Top
from duomap_cosim.hierarchy import CompileError, Pin
from duomap_cosim.literals import checked_name, whole_number

_OPTIONAL = ("tuser", "tlast", "tready", "busy")
# These say which bytes of tdata count. duomap's own top has none.
_QUALIFIERS = tuple(f"{side}_axis_{name}" for side in "sm" for name in ("tkeep", "tstrb"))
_OWN_BENCH = (
    "For a top of another shape, use duomap.Ports and duomap_cosim.Scoreboard in a bench of your own: see "
    "docs/guides/your-own-bench.md"
)


class ShapeError(CompileError):
    """The top's ports are not those that the bench can drive."""

    def __init__(self, reason: str) -> None:
        super().__init__(f"{reason}. {_OWN_BENCH}")


def expected_ports(own: Top) -> dict[str, Pin]:
    """Those of duomap's own top."""
    config, ports = own.config, {"clk": Pin("input", 1), "rst": Pin("input", 1)}
    for side, width, forward, backward in (
        ("s", own.input.width, "input", "output"),
        ("m", own.output.width, "output", "input"),
    ):
        widths = {"tdata": width, "tuser": config.user_bits, "tlast": 1, "tvalid": 1}
        ports |= {f"{side}_axis_{name}": Pin(forward, bits) for name, bits in widths.items()}
        ports[f"{side}_axis_tready"] = Pin(backward, 1)
    return ports | ({"busy": Pin("output", 1)} if config.busy_port else {})


@dataclass(frozen=True)
class Wiring:
    """`names` has the top's port for each of duomap's that it has, and `inverted` those of the other sense.

    `tied` has a constant for each of its other inputs, and `unread` are its other outputs. `kept` has the
    width of each tkeep or tstrb of the output, and `widths` that of each tdata.
    """

    top: str
    ours: Mapping[str, Pin]
    names: Mapping[str, str]
    inverted: frozenset[str] = frozenset()
    tied: Mapping[str, str] = field(default_factory=dict)
    unread: tuple[str, ...] = ()
    kept: Mapping[str, int] = field(default_factory=dict)
    widths: Mapping[str, int] = field(default_factory=dict)
    parameters: Mapping[str, str] = field(default_factory=dict)

    @classmethod
    def own(cls, own: Top) -> "Wiring":
        ours = expected_ports(own)
        return cls(own.name, ours, {name: name for name in ours})

    @classmethod
    def fitted(
        cls,
        top: str,
        ports: Mapping[str, Pin],
        options: Sequence[str],
        own: Top,
        parameters: Mapping[str, str],
    ) -> "Wiring":
        """`options` are the texts of --port."""
        ours = expected_ports(own)
        named, inverted, tied = _chosen(top, ports, options, [*ours, *_QUALIFIERS])
        taken = {*named.values(), *tied}
        names = {role: role for role in ours if role in ports and role not in taken} | named
        for role in _QUALIFIERS:
            data = names.get(f"{role[:6]}_tdata", "")
            alike = (role, data.replace("data", role[-4:]), data.replace("DATA", role[-4:].upper()))
            for name in alike:
                if name in ports and name not in {*names.values(), *tied}:
                    names.setdefault(role, name)
        spare = {name: pin for name, pin in ports.items() if name not in {*names.values(), *tied}}
        for role, wanted in ours.items():
            if role in names or not role.endswith(_OPTIONAL) or _is_unnamed_ready(role, wanted, spare):
                _check(top, role, wanted, names.get(role), ports, spare, own)
        kept = {}
        for role in _QUALIFIERS:
            if name := names.pop(role, ""):
                wanted = Pin(
                    "input" if role[0] == "s" else "output", ports[name].width if name in ports else 0
                )
                _check(top, role, wanted, name, ports, spare, own)
                if role[0] == "s":
                    tied[name] = f"{{{wanted.width}{{1'b1}}}}"
                else:
                    kept[name] = wanted.width
        for name, pin in spare.items():
            if pin.kind != "output":
                roles = [role for role, wanted in ours.items() if role not in names and wanted == pin]
                raise ShapeError(_undriven(top, name, pin, roles))
        widths = {role: ports[names[role]].width for role in ours if role.endswith("tdata")}
        return cls(top, ours, names, frozenset(inverted), tied, tuple(spare), kept, widths, parameters)

    @property
    def can_stall(self) -> bool:
        return self.passes("tready")

    def passes(self, signal: str) -> bool:
        """Whether the top has tuser, tlast or tready on both sides."""
        return {f"s_axis_{signal}", f"m_axis_{signal}"} <= self.names.keys()

    def bits(self, role: str) -> int:
        """The width of the bench's signal, which holds both duomap's word and the top's port."""
        return max(self.ours[role].width, self.widths.get(role, 0))

    def instance(self, clock: str, check_keep: bool) -> str:
        """Verilog for the instance `dut`. It also drives `kept`, which is 1 if the word's bytes all count."""
        lines, pins = [], [f".\\{name} ({value})" for name, value in self.tied.items()]
        for role, pin in self.ours.items():
            signal, width = clock if role == "clk" else role, self.widths.get(role, pin.width)
            sense = "~" if role in self.inverted else ""
            if role not in self.names:
                if pin.kind == "output" and role != "busy":
                    lines.append(f"assign {signal} = {int(role == 's_axis_tready')};")
            elif pin.kind == "output":
                lines += [f"wire [{width - 1}:0] its_{role};", f"assign {signal} = {{{sense}its_{role}}};"]
                pins.append(f".{self.names[role]}(its_{role})")
            else:
                part = f"[{width - 1}:0]" if role in self.widths else ""
                pins.append(f".{self.names[role]}({sense}{signal}{part})")
        kept = ["1'b1"]
        for number, (name, width) in enumerate(self.kept.items()):
            lines.append(f"wire [{width - 1}:0] its_keep{number};")
            pins.append(f".\\{name} (its_keep{number})")
            kept += [
                f"&its_keep{number}[{min(width, self.ours['m_axis_tdata'].width // 8) - 1}:0]"
            ] * check_keep
        values = ", ".join(f".{name}({value})" for name, value in self.parameters.items())
        head = f"{self.top} {f'#({values}) ' if values else ''}dut ("
        lines.append(f"assign kept = {' && '.join(f'({each})' for each in kept)};")
        return "\n    ".join([*lines, head, "    " + ",\n        ".join(pins), ");"])


def _chosen(
    top: str, ports: Mapping[str, Pin], options: Sequence[str], roles: Sequence[str]
) -> tuple[dict[str, str], set[str], dict[str, str]]:
    """What --port has named, inverted and tied."""
    named, inverted, tied = dict[str, str](), set[str](), dict[str, str]()
    for option in options:
        left, _, right = (part.strip() for part in option.partition("="))
        if left in named or left in tied:
            raise InputError(f"--port: {left} is given twice")
        if (value := whole_number(right)) is not None:
            tied[left] = _constant(top, ports, left, value)
        elif left in roles and right:
            named[left] = checked_name("--port", right.removeprefix("!").strip())
            inverted |= {left} if right.startswith("!") else set()
        else:
            raise InputError(
                f"--port: expected OURS=YOURS with one of {', '.join(roles)}, or YOURS=0, got {option!r}"
            )
    if len({*named.values(), *tied}) < len(named) + len(tied):
        raise InputError(f"--port: a port of {top} is named twice")
    if turned := inverted.intersection(_QUALIFIERS):
        raise InputError(f"--port: {min(turned)} cannot be inverted")
    return named, inverted, tied


def _constant(top: str, ports: Mapping[str, Pin], name: str, value: int) -> str:
    if name not in ports or ports[name].kind != "input":
        raise CompileError(f"--port: {top} has no input {name[:60]} to tie")
    if value >> ports[name].width:
        raise CompileError(f"--port: {value} does not fit the {ports[name].width} bits of {top}'s {name}")
    return f"{ports[name].width}'h{value:x}"


def _is_unnamed_ready(role: str, wanted: Pin, spare: Mapping[str, Pin]) -> bool:
    """A tready under another name is not to be taken for none, which would leave the stalls unchecked."""
    return role.endswith("tready") and any(
        pin == wanted and re.search("(?i)ready|rdy", name) for name, pin in spare.items()
    )


def _undriven(top: str, name: str, pin: Pin, roles: Sequence[str]) -> str:
    if pin.kind != "input":
        return f"{top}'s port {name} is {_kind(pin)}, which verify cannot drive"
    advice = f"name it, as with --port {roles[0]}={name}, or " if roles else ""
    value = f"{(1 << pin.width) - 1:#x}" if re.search("(?i)keep|strb", name) else "0"
    return f"{top}'s port {name} is an input that nothing drives; {advice}tie it with --port {name}={value}"


def _check(
    top: str,
    role: str,
    wanted: Pin,
    name: str | None,
    ports: Mapping[str, Pin],
    spare: Mapping[str, Pin],
    own: Top,
) -> None:
    is_data = role.endswith("tdata")
    # A top of the user's own may leave the padding out, or have more of it.
    least = (own.input if role[0] == "s" else own.output).used_bits

    def fits(width: int) -> bool:
        return width == wanted.width or (is_data and top != own.name and width >= least)

    if name is None or name not in ports:
        alike = [other for other, pin in spare.items() if pin.kind == wanted.kind and fits(pin.width)]
        if alike:
            advice = f"name its {role}, which could be {_listed(alike)}, with --port {role}=NAME"
        else:
            advice = f"it has no other {wanted.kind} that fits the {wanted.width}-bit {role}"
        raise ShapeError(f"{top} has no port {name or role}; {advice}")
    pin, called = ports[name], f"{top}'s port {name}" + ("" if name == role else f", given for {role},")
    if pin.kind != wanted.kind:
        raise ShapeError(f"{called} is {_kind(pin)}, and must be a plain {wanted.kind}")
    if not fits(pin.width):
        hints = {
            "tuser": f"; give --set user_bits={pin.width}",
            "tdata": "; it may have been made for another config, or need --parameter NAME=VALUE",
        }
        raise ShapeError(
            f"{called} has {pin.width} bits, and this config needs {wanted.width}{hints.get(role[-5:], '')}"
        )


def _kind(pin: Pin) -> str:
    return f"an {pin.kind}" if pin.kind in ("input", "output") else pin.kind


def _listed(names: Iterable[str]) -> str:
    return " or ".join(list(names)[:12])
