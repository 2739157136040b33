"""What the options say of a file's axes: --axes, --layout and --tones-axis."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from duomap.errors import InputError
from duomap.files.axes import AXES, CORES, Names
from duomap.files.grid import BLOCK_ROLES, Grid, Shape

_SIONNA_Y, _RAY_TRACED_Y = "tone,tone,antenna,tone,tone", "tone,antenna,tone,tone"
# Each layout's forms. The first whose shapes agree is taken.
LAYOUTS = {
    # Batch, receiver, antenna, (transmitter, stream,) symbol, subcarrier. The noise has y's first few axes.
    # Its ray tracer has no batch axis.
    "sionna": [
        {"h": "tone,tone,antenna,layer,layer,tone,tone", "y": _SIONNA_Y, "noise_var": _SIONNA_Y},
        {"h": "tone,antenna,layer,layer,tone,tone", "y": _RAY_TRACED_Y, "noise_var": _RAY_TRACED_Y},
    ],
    # Subcarrier, symbol, antenna, port; and after nrExtractResources.
    "nr": [
        {"h": "tone,tone,antenna,layer", "y": "tone,tone,antenna"},
        {"h": "tone,antenna,layer", "y": "tone,antenna"},
    ],
    # Subcarrier, stream or symbol, antenna.
    "wlan": [
        {"h": "tone,layer,antenna", "y": "tone,tone,antenna"},
        {"h": "tone,layer,antenna", "y": "tone,antenna"},
    ],
}
# Which of a layout's tone axes counts subcarriers.
SUBCARRIER = {"sionna": -1, "nr": 0, "wlan": 0}
ALIASES = {
    "sionna": {"h": ("h_hat", "h_freq"), "noise_var": ("no",)},
    "nr": {
        "h": ("hest", "estChannelGrid", "estChannelGridLayers", "estChGridLayers", "pdschHest", "puschHest"),
        "y": ("rxGrid", "pdschRx", "puschRx"),
        "noise_var": ("nVar", "noiseEst", "nEst"),
    },
}
SIDES = ("first", "last")
# The axis that a role may have besides its core and its tones. For the others it is "iq".
_OPTIONAL = {"noise_var": "antenna", "prior": "layer"}


def parse_axes(role: str, text: str) -> Names:
    """The names in the text of --axes for a role. A "subcarrier" axis is one of the tones'."""
    names = tuple("tone" if name == "subcarrier" else name for name in _words(text))
    for name in names:
        if name not in AXES:
            raise InputError(f"--axes: {name!r} is not one of {', '.join(AXES)}, subcarrier")
        tones = ("tone", "block") if role in BLOCK_ROLES else ("tone",)
        if name not in {*tones, *CORES[role], _OPTIONAL.get(role, "iq")}:
            raise InputError(f"--axes: {role} cannot have an axis {name}")
    missing = left_out(role, names)
    for name in ("antenna", "layer", "bit", "iq", "block"):
        least = 0 if name in missing else CORES[role].count(name)
        most = len(names) if name == "layer" else max(least, 1)
        if not least <= names.count(name) <= most:
            raise InputError(f"--axes: {role} takes {name} {'twice' if least == 2 else 'once'}, got {text!r}")
    return names


def subcarrier_axis(text: str) -> int | None:
    """Which of the tone axes in the text of --axes is called "subcarrier"."""
    tones = [name for name in _words(text) if name in ("tone", "block", "subcarrier")]
    if tones.count("subcarrier") > 1:
        raise InputError(f"--axes: an array takes subcarrier once, got {text!r}")
    return tones.index("subcarrier") if "subcarrier" in tones else None


def _words(text: str) -> list[str]:
    return [name.strip() for name in text.lower().split(",")]


def left_out(role: str, names: Names) -> Names:
    """One layer needs no axis of its own, and then neither does one antenna."""
    if role not in ("y", "h", "precoder") or "layer" in names:
        return ()
    return tuple(name for name in CORES[role] if name not in names)


@dataclass(frozen=True)
class Shapes:
    """The shape for each role, what the options say of their axes, and the layers to read them with."""

    shapes: Mapping[str, Shape]
    from_matlab: bool
    side: str | None = None
    axes: Mapping[str, Names] = field(default_factory=dict)
    layout: str | None = None
    given_grid: Grid = field(default_factory=Grid)
    layers: int = 2

    def __str__(self) -> str:
        return ", ".join(f"{role} {shape}" for role, shape in self.shapes.items())

    @property
    def grid(self) -> Grid:
        if self.given_grid.subcarrier is not None:
            return self.given_grid
        layout = self.layout or ("sionna" if self.like_sionna else "")
        return replace(self.given_grid, subcarrier=SUBCARRIER.get(layout))

    @property
    def sides(self) -> tuple[str, ...]:
        """Where an array that no option names may have its tones."""
        return (self.side,) if self.side else SIDES

    @property
    def like_sionna(self) -> bool:
        h = self.shapes["h"]
        return len(h) == 7 and len(self.shapes.get("y", h[:5])) == 5

    @property
    def h_is_named(self) -> bool:
        return bool(self.layout) or "h" in self.axes

    @property
    def forms(self) -> list[dict[str, Names]]:
        """The names that the options give, for each form of the layout."""
        forms = LAYOUTS[self.layout] if self.layout else [{}]
        return [
            {role: tuple(text.split(",")) for role, text in form.items()} | {**self.axes} for form in forms
        ]
