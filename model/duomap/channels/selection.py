"""The scenarios that a sweep's options, and the user's file, ask for."""

import itertools
import math
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from duomap.channels.models import Channel, Recording, parse_prior
from duomap.channels.scenarios import MIN_SNR_DB, Scenario
from duomap.config import Config
from duomap.constellation import layer_orders, parse_orders
from duomap.errors import InputError, InputWarning
from duomap.files.capture import Capture
from duomap.fixed.host import check_priors, gain_at
from duomap.inputs import Tones, arguments
from duomap.settings import MAX_BACKOFF_DB

MAX_SCENARIOS = 10_000
_SNR_LIMIT = 150.0


@dataclass(frozen=True)
class Selection:
    """The options' texts. An empty one takes its default."""

    snr: Sequence[str] = ()
    qam: Sequence[str] = ()
    prior: Sequence[str] = ()
    channel: Sequence[str] = ()
    extrinsic: bool = False
    backoff: Sequence[str] = ()
    estimate: Sequence[str] = ()  # terms that every channel gets, such as "covariance-samples=12"

    def channels(self, config: Config, recording: Recording | None = None) -> list[Channel]:
        texts = _items(self.channel or ["rayleigh"])
        return [Channel.parse(text, config.antennas, recording, self.estimate) for text in texts]

    def scenarios(self, config: Config, recording: Recording | None = None) -> list[Scenario]:
        """Every combination. A recording's default SNR is its own."""
        default_snrs = (
            [recording.snr_db] if recording else np.linspace(0, config.max_snr_db, 4).round(1).tolist()
        )
        channels = self.channels(config, recording)
        orders = [parse_orders(text) for text in self.qam or [str(config.max_qam)]]
        priors = [parse_prior(text) for text in _items(self.prior or ["none,4" if config.priors else "none"])]
        check_priors(set(priors) != {"none"}, f"prior: got {', '.join(priors)}", config)
        snrs = [snr for text in _items(self.snr) for snr in _decibels(text, "snr")] or default_snrs
        choices: list[dict] = [
            dict.fromkeys(values)
            for values in (channels, orders, snrs, priors, [self.extrinsic], self.backoffs(config))
        ]
        if (count := math.prod(map(len, choices))) > MAX_SCENARIOS:
            raise InputError(f"sweep: {count:,} scenarios are over the limit of {MAX_SCENARIOS:,}")
        return [Scenario(*choice) for choice in itertools.product(*choices)]

    def backoffs(self, config: Config) -> list[float | None]:
        """With None, each tone fills the ports."""
        values: list[float | None] = []
        for text in _items(self.backoff):
            values += [None] if text.strip().lower() == "none" else _decibels(text, "backoff")
        if wrong := [value for value in values if value and not 0 <= value <= MAX_BACKOFF_DB]:
            raise InputError(
                f"backoff: expected 0 to {MAX_BACKOFF_DB} dB below full scale, or none, got {wrong[0]:g}"
            )
        if config.takes_gram and any(value is not None for value in values):
            warnings.warn('backoff: has no effect where input is "gram"', InputWarning, 2)
            return [None]
        return values or [config.backoff_db]

    def of_file(
        self,
        config: Config,
        capture: Capture,
        recording: Recording,
        convention: Mapping[str, Any],
        tones: int,
    ) -> tuple[list[Scenario], Tones | None]:
        """Up to `tones` of the file's own tones, evenly spread, or else scenarios on its channels.

        Its own tones are used if it has y, unless an option asks for what only generated tones can give.
        `convention` has the `sign` and the `labels` of its priors.
        """
        name, backoffs = recording.name, self.backoffs(config)
        if not self.snr and not MIN_SNR_DB <= recording.snr_db <= config.max_snr_db:
            warnings.warn(
                f"{name}: its mean SNR is {recording.snr_db:.1f} dB, and the config serves {MIN_SNR_DB:g} to "
                f"{config.max_snr_db:g} dB. Word lengths chosen there do not hold in that range; give the "
                "SNRs with --snr, or the noise with the file",
                InputWarning,
                2,
            )
        if (
            capture.y is None
            or self.snr
            or self.prior
            or self.channel
            or self.estimate
            or len(self.qam) > 1
            or len(backoffs) > 1
        ):
            return self.scenarios(config, recording), None
        if capture.noise_var is None and capture.noise_cov is None:
            raise InputError(
                f"{name}: has y but neither noise_var nor noise_cov; --snr uses its channels alone"
            )
        count = min(max(tones, 1), len(capture))
        picks = np.arange(count) * len(capture) // count
        arrays = {key: getattr(capture, key) for key in ("y", "h", "noise_var", "noise_cov", "prior")}
        chosen = {key: values[picks] for key, values in arrays.items() if values is not None}
        captured = arguments.check(
            **chosen,
            qam=layer_orders(self.qam[0] if self.qam else config.max_qam, capture.layers),
            **convention,
        ).tones()
        channel, prior = (
            Channel.parse("file", recording=recording),
            "none" if capture.prior is None else "file",
        )
        gain = gain_at(backoffs[0], float(np.mean(np.abs(captured.y) ** 2)) or 1.0, config)
        scenario = Scenario(channel, captured.orders, recording.snr_db, prior, self.extrinsic, backoffs[0])
        return [scenario], replace(captured, gain=gain)


def _items(texts: Sequence[str]) -> list[str]:
    return [item for text in texts for item in text.split(",")]


def _decibels(text: str, name: str) -> list[float]:
    """One value, or first:last:step with both ends included."""
    try:
        numbers = [float(part) for part in text.split(":")]
    except ValueError:
        numbers = []
    if len(numbers) not in (1, 3) or not all(abs(number) <= _SNR_LIMIT for number in numbers):
        raise InputError(
            f"{name}: expected dB within +-{_SNR_LIMIT:g}, as in 20 or first:last:step, got {text!r}"
        )
    if len(numbers) == 1:
        return numbers
    first, last, step = numbers
    if not (step > 0 and 0 <= (last - first) / step < MAX_SCENARIOS):
        raise InputError(f"{name}: {text!r} is not first:last:step with 1 to {MAX_SCENARIOS:,} rising values")
    return [round(first + step * index, 9) for index in range(int((last - first) / step + 1e-9) + 1)]
