"""Seeded channels, priors and tones, and the scenarios that they make."""

# Here, so that the command line can show it without loading NumPy.
CHANNEL_HELP = (
    "rayleigh; low, medium or high (TS 38.101-4 correlation); correlated=0.99; imbalance=30 (dB); dead; "
    "interferer=30 (dB above the noise); or several joined by +"
)
