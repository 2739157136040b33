"""The options that subcommands share."""

import tomllib
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from duomap.errors import InputError
from duomap.files import nesting

if TYPE_CHECKING:
    from duomap.config import Config

OUT_ROOT = Path("duomap-out")

ConfigOption = Annotated[
    str,
    typer.Option(
        "--config",
        "-c",
        metavar="NAME|FILE",
        help="A preset (small, lte64, nr256, nr256_rx4, nr1024, nr256_carrier_v2, nr256_gram, "
        "wifi4096_v2) or a TOML file.",
    ),
]
SetOption = Annotated[
    list[str] | None,
    typer.Option(
        "--set", metavar="KEY=VALUE", help="Change a setting, as in `lanes=4` or `u.fraction=5`. Repeatable."
    ),
]
OutOption = Annotated[Path, typer.Option("--out", "-o", metavar="DIR", help="The folder to write.")]
SeedOption = Annotated[int, typer.Option("--seed", min=0, metavar="N", help="Seeds every random draw.")]
SignOption = Annotated[
    Literal["p1/p0", "p0/p1"],
    typer.Option(
        "--sign",
        case_sensitive=False,
        help="Your LLRs are ln P(1)/P(0), or ln P(0)/P(1) as in 5G Toolbox, WLAN Toolbox and srsRAN.",
    ),
]
QamOption = Annotated[
    str | None,
    typer.Option(
        "--qam",
        metavar="M[,M]",
        help="The order, or each layer's: 256, qpsk or 64,256. By default the config's highest.",
    ),
]
ExtrinsicOption = Annotated[
    bool, typer.Option("--extrinsic", help="Give extrinsic LLRs for the file's tones, not a-posteriori ones.")
]
LabelsOption = Annotated[
    Literal["3gpp", "802.11"] | None,
    typer.Option("--labels", case_sensitive=False, help="The bit labels of your LLRs. By default 3gpp."),
]
GainOption = Annotated[
    float | None,
    typer.Option(
        metavar="G",
        help="Multiply y and h by this, and quantise them as they are. By default each tone fills the ports.",
    ),
]
NoiseVarOption = Annotated[
    float | None,
    typer.Option("--noise-var", metavar="POWER", help="The noise variance, in place of any in the file."),
]


def load_config(source: str, settings: Sequence[str] | None = None) -> "Config":
    """The configuration that --config and --set describe."""
    from duomap.config import Config

    return with_settings(Config.read(source), settings)


def with_settings(config: "Config", settings: Sequence[str] | None) -> "Config":
    """`config` as --set changes it."""
    from duomap.vetting import vetted

    changes = parse_settings(settings)
    return vetted(config.changed(changes) if changes else config)


def parse_settings(settings: Sequence[str] | None) -> dict[str, object]:
    changes: dict[str, object] = {}
    for setting in settings or ():
        key, equals, text = (part.strip() for part in setting.partition("="))
        if not (key and equals and text):
            raise InputError(f"--set: expected key=value, as in lanes=4, got {setting!r}")
        nesting.checked(setting, "--set")
        changes.pop(key, None)
        # Python and spreadsheets spell True and False otherwise than TOML.
        is_switch = key != "prefix" and text.lower() in ("true", "false")
        changes[key] = _value(text.lower() if is_switch else text)
    return changes


def _value(text: str) -> object:
    """A TOML value, or else the text itself, so that words need no quotes."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        return text
