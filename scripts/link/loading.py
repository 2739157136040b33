"""The integration guide's table: what an estimated covariance costs, and what loading it wins back."""

from duomap_rtl.tables import markdown
from scripts.link.runs import LDPC, estimate, link
from scripts.pages import publish

SAMPLES, LOADINGS_DB = (6, 12, 24), (None, -6, 0, 6)
POINT = "-c", "nr256_carrier_v2", "--qam", 16, "--rate", "1/2", "--channel", "tdlc300+medium_a+interferer=20"


def needed_db(*options: object) -> float:
    """Every run has the same blocks, so a difference is known better than either SNR."""
    answer = link(*LDPC, *POINT, "--detectors", "float", "--seed", 1, *options, errors=400)
    snr = estimate(answer, "snr", "float", 1)
    assert snr
    return snr.db


def main() -> None:
    known, rows = needed_db(), []
    for samples in SAMPLES:
        loadings = [() if db is None else ("--loading", db) for db in LOADINGS_DB]
        snrs = [needed_db("--covariance-samples", samples, *loading) for loading in loadings]
        rows.append([samples, *(f"{snr - known:.1f}" for snr in snrs)])
    titles = ["No loading" if db is None else f"Loading of {db} dB" for db in LOADINGS_DB]
    publish("guides/integrating-the-ip.md", {"loading": markdown(["Residuals", *titles], rows)})


if __name__ == "__main__":
    main()
