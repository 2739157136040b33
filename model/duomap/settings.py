"""The keys of a configuration, and what follows from them.

A setting or a format that is added after version 1 has a default, which gives the earlier behaviour and never
changes. One that only some configurations use is annotated with `OnlyIf`. Nothing else is needed for stored
configs, vector sets and journals to stay valid: they are compared by `Config.essentials`.
"""

import re
from dataclasses import replace
from typing import Annotated, Literal, Self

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

from duomap.constellation import ORDERS, axis_bits, checked_window, parse_order, searched_bits
from duomap.formats import (
    ALL_STAGES,
    GIVEN_COVARIANCE,
    GIVEN_NOISE,
    GIVEN_SAMPLES,
    GIVEN_W,
    MAX_ANTENNAS,
    MAX_GRAM_ANTENNAS,
    POINTS,
    WINDOWED,
    Format,
    Formats,
    OnlyIf,
    Point,
)

NoiseInput = Literal["whitener", "variance", "covariance", "factored"]
MAX_BACKOFF_DB = 100
_MAX_PREFIX = 32
# A Gram word has no noise and needs no gain, and its limit is only as good as the ranges behind it.
_WITH_GRAM = {"noise_input": "whitener", "backoff_db": None, "derived_ranges": True}


class Settings(BaseModel):
    """A configuration before its range analysis. `Config` is one that has passed it.

    The analysis runs the integer stages, so they take `Settings`. Everything else takes a `Config`.
    """

    model_config = ConfigDict(frozen=True, extra="forbid")

    max_qam: int = Field(description="highest order on either layer")
    input: Literal["samples", "gram"] = Field(
        default="samples",
        description="the word has y, h and the noise (`samples`), or an equaliser's inner products (`gram`)",
    )
    antennas: StrictInt = Field(ge=2, le=MAX_GRAM_ANTENNAS, description="receive antennas")
    priors: StrictBool = Field(default=True, description="the input word has the decoder's priors")
    window: Annotated[StrictInt, WINDOWED] = Field(
        default=0, description="levels searched on each axis: 4, 8, 16 or 32, or 0 for all"
    )
    window_cap: Annotated[StrictBool, WINDOWED] = Field(
        default=False,
        description="limits an LLR to what a candidate just outside the window could make of it",
    )
    lanes: StrictInt = Field(
        ge=1, le=ORDERS[-1], description="candidates per layer per clock, a power of two"
    )
    front_cycles: StrictInt = Field(
        ge=1, le=64, description="clocks per tone that the shared front end may take, a power of two"
    )
    deep_pipeline: StrictBool = Field(
        description="adds registers all through the design, for an FPGA's clock"
    )
    user_bits: StrictInt = Field(ge=1, le=256, description="width of tuser")
    max_snr_db: float = Field(ge=0, le=100, description="highest SNR served, per layer and antenna")
    derived_ranges: StrictBool = Field(
        default=False,
        description="every format whose saturation can spoil a tone takes its integer bits from its bound",
    )
    interferer_db: float = Field(
        default=30.0, ge=0, le=60, description="strongest interferer served, over the noise"
    )
    backoff_db: float | None = Field(
        default=None, ge=0, le=MAX_BACKOFF_DB, description="the studies' default back-off of a fixed gain"
    )
    noise_input: NoiseInput = Field(
        default="whitener",
        description="the noise's form in the input word: `whitener`, `variance`, `covariance` or `factored`",
    )
    factor_cycles: Annotated[StrictInt, OnlyIf("noise_input", ("factored",))] = Field(
        default=48, ge=1, le=1024, description="clocks that the second top takes for each covariance"
    )
    strict_flag: Annotated[StrictBool, GIVEN_COVARIANCE] = Field(
        default=False, description="the chip also flags a covariance too ill-conditioned for its bits"
    )
    w_follows_ports: Annotated[StrictBool, OnlyIf("w_is_off_scale", (True,))] = Field(
        default=False, description="the binary point of `w` moves to suit that of `y` and `h`"
    )
    exponent_bits: Annotated[StrictInt, GIVEN_SAMPLES, GIVEN_W] = Field(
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
    def search_bits(self) -> int:
        """A pass has at most 2**this levels of the enumerated layer on each axis."""
        return searched_bits(self.axis_bits, self.window)

    @property
    def is_windowed(self) -> bool:
        return self.search_bits < self.axis_bits

    @property
    def caps(self) -> bool:
        return self.window_cap and self.is_windowed

    @property
    def candidates(self) -> int:
        """Of one pass at the highest order."""
        return 4**self.search_bits

    @property
    def cycles_per_tone(self) -> int:
        """The sustained interval between tones at the highest order."""
        return self.candidates // self.lanes

    @property
    def takes_gram(self) -> bool:
        return self.input == "gram"

    @property
    def word_antennas(self) -> int:
        """Those whose samples the input word has."""
        return 0 if self.takes_gram else self.antennas

    @property
    def input_ports(self) -> tuple[str, ...]:
        """The formats in which the host sends the channel, y and the noise."""
        return tuple(filter(self.uses, ("y", "h", "w", "noise", "gram")))

    @property
    def chip_limits(self) -> bool:
        """Whether it is the detector, and not its host, that scales down too strong a tone."""
        return self.takes_gram or self.noise_size > 0

    @property
    def noise_size(self) -> int:
        """Rows of the noise's matrix that `factor` takes: one for a variance, none if the host makes W."""
        return {"whitener": 0, "variance": 1}.get(self.noise_input, self.antennas)

    @property
    def word_has_w(self) -> bool:
        """Whether a tone's input word has W, from the host or from the second top, and not the noise."""
        return not self.takes_gram and self.noise_input in ("whitener", "factored")

    @property
    def joined(self) -> Self:
        """The detector that gives the same bits with `factor` inside it."""
        return (
            self.model_copy(update={"noise_input": "covariance"}) if self.noise_input == "factored" else self
        )

    @property
    def quotients(self) -> tuple[str, str]:
        """The formats of m and g over b. With priors, a weak layer's are scaled down to fit."""
        return ("z_matched", "z_cross") if self.priors else ("q_matched", "q_cross")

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
        return not self.chip_limits and self.suited_w_frac != self.formats.w.frac

    @property
    def points(self) -> dict[str, Point]:
        """Those of `POINTS` that this configuration uses. `align` takes the place of `whiten` and `gram`."""
        return {
            name: replace(point, stage="align")
            if self.takes_gram and point.stage in ("whiten", "gram")
            else point
            for name, point in POINTS.items()
            if self.uses(name)
        }

    @property
    def stages(self) -> tuple[str, ...]:
        """Those of `ALL_STAGES` that the detector has. Without the rest of `factor`, its end is `limit`."""
        narrowing = {point.stage for point in self.points.values()}
        if self.noise_input == "factored":
            narrowing ^= {"factor", "limit"}
        return tuple(stage for stage in ALL_STAGES if stage in narrowing)

    @property
    def terms_stage(self) -> str:
        """The last stage of the front end. Its outputs are the Gram terms, from which the passes start."""
        return "align" if self.takes_gram else "gram"

    @property
    def blocks(self) -> tuple[str, ...]:
        """What takes area: the stages, and the second top as "factor"."""
        return ("factor", *self.stages) if self.noise_input == "factored" else self.stages

    def uses(self, name: str) -> bool:
        """Whether the setting or format of this name has any effect here."""
        return self._uses((Formats if name in POINTS else Settings).model_fields[name])

    def unused_because(self, name: str) -> str:
        """For one that has none."""
        field = (Formats if name in POINTS else Settings).model_fields[name]
        setting = self._unmet(field)[0]
        if self.takes_gram and setting == "noise_input":
            setting = "input"
        setting = "window" if setting == "is_windowed" else setting
        return f"{setting} is {getattr(self, setting)!r}"

    def _uses(self, field: FieldInfo) -> bool:
        return not self._unmet(field)

    def _unmet(self, field: FieldInfo) -> list[str]:
        conditions = [note for note in field.metadata if isinstance(note, OnlyIf)]
        return [each.setting for each in conditions if getattr(self, each.setting) not in each.values]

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

    @field_validator("max_snr_db", "interferer_db", "backoff_db", mode="before")
    @classmethod
    def _decibels(cls, value: object) -> object:
        if isinstance(value, bool):
            raise ValueError(f"expected a number of dB, got {value!r}")
        return value

    @field_validator("window")
    @classmethod
    def _window(cls, value: int) -> int:
        return checked_window(value)

    @field_validator("lanes", "front_cycles")
    @classmethod
    def _power_of_two(cls, value: int) -> int:
        if value & (value - 1):
            raise ValueError(f"{value} is not a power of two")
        return value

    @model_validator(mode="after")
    def _suit_the_input(self) -> Self:
        if self.takes_gram:
            for key, value in _WITH_GRAM.items():
                object.__setattr__(self, key, value)
        elif self.antennas > MAX_ANTENNAS:
            raise ValueError(
                f"antennas: {self.antennas} is more than the {MAX_ANTENNAS} whose samples a word can have; "
                'input = "gram" serves more'
            )
        return self

    @model_validator(mode="after")
    def _lanes_have_candidates(self) -> Self:
        if self.lanes > self.candidates:
            of = "the window" if self.is_windowed else "max_qam"
            raise ValueError(f"lanes: {self.lanes} is more than the {self.candidates} candidates of {of}")
        return self
