"""What makes the detectors fast: Numba kernels, a vector of tones in each value, and threads."""
