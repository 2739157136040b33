"""Seeded channels, priors and tones, and the scenarios that they make."""

# Here, so that the command line can show it without loading NumPy.
CHANNEL_HELP = (
    "rayleigh; tdla30, tdlb100 or tdlc300 (TS 38.101-4 fading); low, medium, medium_a or high (its "
    "correlation); correlated=0.99; imbalance=30 (dB); dead; interferer=30 (dB above the noise); "
    "covariance-samples=12; loading=0; or several joined by +"
)
