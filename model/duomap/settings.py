"""The keys of a configuration, and what follows from them.

A setting or a format that is added after version 1 has a default, which gives the earlier behaviour and never
changes. One that only some configurations use is annotated with `OnlyIf`. Nothing else is needed for stored
configs, vector sets and journals to stay valid: they are compared by `Config.essentials`.
"""

import re
from typing import Annotated, Literal, Self, get_args

from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    StrictBool,
    StrictInt,
    StrictStr,
    field_validator,
    model_validator,
)
from pydantic.fields import FieldInfo

from duomap.constellation import ORDERS, axis_bits, parse_order
from duomap.formats import ALL_STAGES, GIVEN_NOISE, GIVEN_W, POINTS, Format, Formats, OnlyIf, Point

NoiseInput = Literal["whitener", "variance", "covariance"]
NOISE_INPUTS: tuple[NoiseInput, ...] = get_args(NoiseInput)
_MAX_PREFIX = 32


class Settings(BaseModel):
    """A configuration before its range analysis. `Config` is one that has passed it.

    The analysis runs the integer stages, so they take `Settings`. Everything else takes a `Config`.
    """

    model_config = ConfigDict(frozen=True, extra="forbid")

    max_qam: int = Field(description="highest order on either layer")
    antennas: StrictInt = Field(ge=2, le=8, description="receive antennas")
    lanes: StrictInt = Field(
        ge=1, le=ORDERS[-1], description="candidates per layer per clock, a power of two"
    )
    front_cycles: StrictInt = Field(
        ge=1, le=64, description="clocks per tone that the shared front end may take, a power of two"
    )
    deep_pipeline: StrictBool = Field(description="more registers in each engine, for an FPGA's clock")
    user_bits: StrictInt = Field(ge=1, le=256, description="width of tuser")
    max_snr_db: float = Field(ge=0, le=100, description="highest SNR served, per layer and antenna")
    noise_input: NoiseInput = Field(
        default="whitener",
        description="what the input word says of the noise: `whitener`, `variance` or `covariance`",
    )
    strict_flag: Annotated[StrictBool, OnlyIf("noise_input", ("covariance",))] = Field(
        default=False, description="the chip also flags a covariance too ill-conditioned for its bits"
    )
    w_follows_ports: Annotated[StrictBool, OnlyIf("w_is_off_scale", (True,))] = Field(
        default=False, description="the binary point of `w` moves to suit that of `y` and `h`"
    )
    exponent_bits: Annotated[StrictInt, GIVEN_W] = Field(
        ge=1, le=5, description="width of the whitening matrix's exponent"
    )
    table_bits: StrictInt = Field(ge=2, le=10, description="address bits of the reciprocal's table")
    root_table_bits: Annotated[StrictInt, GIVEN_NOISE] = Field(
        default=7, ge=3, le=10, description="address bits of the inverse square root's table"
    )
    newton_steps: StrictInt = Field(ge=1, le=3, description="Newton-Raphson steps after a table")
    prefix: StrictStr = Field(
        default="duomap", description="starts every module, file, macro, C symbol and FuseSoC name"
    )
    busy_port: StrictBool = Field(default=False, description="adds the output `busy`, for a clock gate")
    formats: Formats

    @property
    def axis_bits(self) -> int:
        """Bits on one axis at the highest order."""
        return axis_bits(self.max_qam)

    @property
    def cycles_per_tone(self) -> int:
        """The sustained interval between tones at the highest order."""
        return self.max_qam // self.lanes

    @property
    def noise_size(self) -> int:
        """Rows of the noise's matrix in the input word: one for a variance, and none if the word has W."""
        return {"whitener": 0, "variance": 1, "covariance": self.antennas}[self.noise_input]

    @property
    def is_strict(self) -> bool:
        return self.strict_flag and self.uses("strict_flag")

    @property
    def whitener(self) -> Format:
        """The format of W's mantissas, whether they come from the port or from `factor`."""
        if self.noise_size:
            return self.formats.weight
        w = self.formats.w
        return w.model_copy(update={"frac": self.suited_w_frac}) if self.w_follows_ports else w

    @property
    def suited_w_frac(self) -> int:
        """The fraction bits of `w` with which the exponent covers what it does when y and h lie within 1.

        The exponent is never negative, so on integer ports W would otherwise be left only its last few bits.
        """
        w, ports = self.formats.w, min(self.formats.y.integer, self.formats.h.integer)
        return w.frac if ports == 1 else (max if ports > 1 else min)(w.frac, w.width - 2 + ports)

    @property
    def w_is_off_scale(self) -> bool:
        return not self.noise_size and self.suited_w_frac != self.formats.w.frac

    @property
    def points(self) -> dict[str, Point]:
        """Those of `POINTS` that this configuration uses."""
        return {name: point for name, point in POINTS.items() if self.uses(name)}

    @property
    def stages(self) -> tuple[str, ...]:
        """Those of `ALL_STAGES` that this configuration has: the ones that narrow at one of its `points`."""
        narrowing = {point.stage for point in self.points.values()}
        return tuple(stage for stage in ALL_STAGES if stage in narrowing)

    def uses(self, name: str) -> bool:
        """Whether the setting or format of this name has any effect here."""
        return self._uses((Formats if name in POINTS else Settings).model_fields[name])

    def _uses(self, field: FieldInfo) -> bool:
        conditions = [note for note in field.metadata if isinstance(note, OnlyIf)]
        return all(getattr(self, condition.setting) in condition.values for condition in conditions)

    @field_validator("prefix")
    @classmethod
    def _identifier(cls, value: str) -> str:
        # A name goes on with an underscore, and C++ and Verilator reserve two in a row.
        if len(value) > _MAX_PREFIX or not re.fullmatch(r"[A-Za-z](_?[A-Za-z0-9])*", value):
            raise ValueError(
                f"expected a name such as rx1, of up to {_MAX_PREFIX} ASCII letters and digits, "
                f"with a letter first and single underscores only between them, got {value!r}"
            )
        return value

    @field_validator("max_qam", mode="before")
    @classmethod
    def _order(cls, value: object) -> int:
        return parse_order(value)

    @field_validator("lanes", "front_cycles")
    @classmethod
    def _power_of_two(cls, value: int) -> int:
        if value & (value - 1):
            raise ValueError(f"{value} is not a power of two")
        return value

    @model_validator(mode="after")
    def _lanes_have_candidates(self) -> Self:
        if self.lanes > self.max_qam:
            raise ValueError(f"lanes: {self.lanes} is more than the {self.max_qam} candidates of max_qam")
        return self
