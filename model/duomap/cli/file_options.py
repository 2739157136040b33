"""The options of every command that reads a user's file, and what such a command says of it."""

import math
import warnings
from dataclasses import asdict, dataclass, fields
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from duomap.cli.display import counted, note
from duomap.errors import InputWarning

if TYPE_CHECKING:
    from duomap.channels.models import Recording
    from duomap.files.capture import Capture


@dataclass(frozen=True)
class FileOptions:
    """The arguments of `read_capture`."""

    tones_axis: Annotated[
        Literal["first", "last"] | None,
        typer.Option(
            "--tones-axis",
            case_sensitive=False,
            help="Where the file's arrays count tones, if their shapes fit both.",
        ),
    ] = None
    variables: Annotated[
        list[str] | None,
        typer.Option(
            "--var",
            metavar="ROLE=NAME",
            help="The file's name for an array, as in h=Hest or h=cap.H, or for its real and imaginary "
            "parts, as in h=A,B. Repeatable.",
        ),
    ] = None
    axes: Annotated[
        list[str] | None,
        typer.Option(
            "--axes",
            metavar="ROLE=AXES",
            help="Names an array's axes, as in h=tone,layer,antenna; also subcarrier, bit, iq and block. "
            "Repeatable.",
        ),
    ] = None
    layout: Annotated[
        Literal["sionna", "nr", "wlan"] | None,
        typer.Option(
            "--layout",
            case_sensitive=False,
            help="The axes of Sionna's OFDM channel, of nrChannelEstimate, or of WLAN Toolbox's estimates.",
        ),
    ] = None
    block_size: Annotated[
        int | None,
        typer.Option(
            "--block-size", metavar="N", help="Subcarriers to an entry of a block axis; by default 12."
        ),
    ] = None
    guards: Annotated[
        str | None,
        typer.Option(
            "--guards", metavar="LEFT,RIGHT", help="How many subcarriers to leave out at each edge."
        ),
    ] = None
    dc_null: Annotated[bool, typer.Option("--dc-null", help="Leave out the middle subcarrier.")] = False
    drop: Annotated[
        str | None,
        typer.Option(
            "--drop",
            metavar="LIST",
            help="Leave out these subcarriers, counted from 0, as in 0,27:37. A range includes both ends.",
        ),
    ] = None
    bad_tones: Annotated[
        Literal["refuse", "erase"],
        typer.Option("--bad-tones", case_sensitive=False, help="What to do with tones of NaN or infinity."),
    ] = "refuse"

    def given(self) -> list[str]:
        """The flags that are not at their defaults."""
        names = [field.name for field in fields(self) if getattr(self, field.name) != field.default]
        return ["--var" if name == "variables" else f"--{name.replace('_', '-')}" for name in names]

    def read(self, path: Path, noise_var: float | None = None) -> "Capture":
        from duomap.files.capture import read_capture

        return read_capture(path, noise_var=noise_var, **asdict(self))

    def read_for_study(self, path: Path) -> tuple["Capture", "Recording"]:
        """The tones that are not erased, and their channels to draw from."""
        from duomap.channels.models import Recording

        whole = self.read(path)
        capture = whole.without_erased()
        recording = Recording.of(capture.h, capture.noise_var, capture.noise_cov, path.name)
        say_how_read(whole, path)
        if zero := int((~capture.h.any(axis=(1, 2))).sum()):
            warnings.warn(
                f"{path}: {zero:,} of its {len(capture):,} channels are zero. They are drawn like the others "
                "and carry no bits, which moves error rates and averages; take them out unless that is meant",
                InputWarning,
                2,
            )
        return capture, recording

    def channels(self, path: Path | None) -> "Recording | None":
        """For a study that makes its own symbols and noise."""
        from duomap.files.misfit import warn_of_misfit

        if path is None:
            self.warn_if_unused()
            return None
        capture, recording = self.read_for_study(path)
        if capture.y is not None:
            note(f"{path}: using its channels alone, with generated symbols and noise")
        warn_of_misfit(capture, path, None)
        return recording

    def labels(self, given: str | None, has_llrs: bool) -> str:
        """Those of --labels, or the default, which a Wi-Fi capture is unlikely to have."""
        if has_llrs and given is None and self.layout == "wlan":
            doubt = (
                "--layout wlan: taking 3GPP's bit labels; add --labels 802.11 for Wi-Fi's, or --labels 3gpp"
            )
            warnings.warn(doubt, InputWarning, 2)
        return given or "3gpp"

    def warn_if_unused(self) -> None:
        """For a command that was given no file."""
        if flags := self.given():
            warnings.warn(f"{flags[0]}: has no effect without --input", InputWarning, 2)


NO_FILE_OPTIONS = FileOptions()


def say_how_read(capture: "Capture", path: Path) -> None:
    counts = zip(capture.channel.shape, ("tone", "antenna", "layer"), strict=True)
    facts, snrs = [counted(count, noun) for count, noun in counts], capture.snr_db
    if capture.gram is not None:
        facts[1], snrs = "Gram terms", snrs + 10 * math.log10(capture.layers)
    if len(snrs := snrs[snrs > -float("inf")]):
        noise = " in unit noise" if capture.noise_var is None and capture.noise_cov is None else ""
        noise = noise if capture.gram is None else " over all antennas"
        facts.append(f"SNR {snrs.min():z.1f} to {snrs.max():z.1f} dB{noise}")
    if capture.erased.any():
        facts.append(f"{capture.erased.sum():,} erased")
    note(f"Read {path}: {', '.join(facts)}")
