"""What the width and the clip of `nr256`'s output LLRs cost, with LDPC on medium correlation."""

from duomap.config import Config
from duomap.link.detectors import clip, with_output
from duomap_rtl.tables import markdown
from scripts.link.runs import LDPC, RATES, link, loss_cells, loss_titles
from scripts.pages import publish

PRESET = "nr256"
FORMATS = ("s4/1", "s4/0", "s4/-1", "s5/2", "s5/1", "s5/0", "s6/2", "s6/1", "s6/0", "s8/3", "s8/2", "s8/1")


def main() -> None:
    options = (*LDPC, "--config", PRESET, "--channel", "medium", "--detectors", "float")
    runs = [link(*options, "--llr", ",".join(FORMATS), "--rate", rate, "--precision", 0.03) for rate in RATES]
    config = Config.load(PRESET)
    rows = [
        [f"`{name}`", f"{clip(with_output(config, name).formats.llr):g}", *loss_cells(runs, name, digits=2)]
        for name in FORMATS
    ]
    publish("link.md", {"llr formats": markdown(["Loss, dB", "Clip", *loss_titles()], rows)})


if __name__ == "__main__":
    main()
