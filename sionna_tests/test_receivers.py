"""`duomap.sionna.Detector` inside Sionna's OFDM blocks and its PUSCH receiver."""

import re

import pytest
import torch
from sionna.phy import nr
from sionna.phy.channel import OFDMChannel, tr38901
from sionna.phy.mimo import MaximumLikelihoodDetector, StreamManagement
from sionna.phy.ofdm import OFDMDetector, OFDMDetectorWithPrior, ResourceGrid
from sionna.phy.utils import complex_normal
from torch.testing import assert_close

import duomap
from duomap.sionna import Detector


def sionna_ml(streams, precision="single"):
    return MaximumLikelihoodDetector("bit", "maxlog", streams, "qam", 4, precision=precision)


def slots(users, receivers, precision):
    """A grid with guards and pilots for two streams a user, and y, h_hat and err_var on four antennas."""
    grid = ResourceGrid(
        num_ofdm_symbols=3,
        fft_size=12,
        subcarrier_spacing=30e3,
        num_tx=users,
        num_streams_per_tx=2,
        num_guard_carriers=(1, 2),
        dc_null=True,
        pilot_pattern="kronecker",
        pilot_ofdm_symbol_indices=[1],
        precision=precision,
    )
    y = complex_normal((2, receivers, 4, 3, 12), precision=precision)
    h = complex_normal((2, receivers, 4, users, 2, 3, 8), precision=precision)
    h[..., 1, :] = 0
    return grid, y, h, 0.01 * h.abs()


@pytest.mark.parametrize(("precision", "tolerance"), [("single", 1e-3), ("double", 1e-9)])
def test_ofdm_detector_with_an_interfering_cell(precision, tolerance):
    grid, *given = slots(2, 2, precision)
    cells = StreamManagement([[0, 1], [1, 0]], 2)
    ours, theirs = (
        OFDMDetector(detector, "bit", grid, cells, precision=precision)(*given, 0.1)
        for detector in (Detector(16), sionna_ml(2, precision))
    )
    assert_close(ours, theirs, rtol=tolerance, atol=tolerance)


@pytest.mark.parametrize(("precision", "tolerance"), [("single", 1e-3), ("double", 1e-9)])
def test_ofdm_detector_with_prior(precision, tolerance):
    grid, y, h, err_var = slots(1, 1, precision)
    prior = 4 * complex_normal((2, 1, 2, 4 * grid.num_data_symbols), precision=precision).real
    ours, theirs = (
        OFDMDetectorWithPrior(each, "bit", grid, StreamManagement([[1]], 2), "qam", 4, precision=precision)(
            y, h, prior, err_var, 0.1
        )
        for each in (Detector(16), sionna_ml(2, precision))
    )
    assert_close(ours, theirs, rtol=tolerance, atol=tolerance)


def test_ofdm_detector_under_torch_compile():
    grid, *given = slots(1, 1, "single")
    block = OFDMDetector(Detector(16), "bit", grid, StreamManagement([[1]], 2))
    expected = block(*given, torch.tensor(0.1))
    compiled = torch.compile(block, fullgraph=True, backend="aot_eager")
    assert_close(compiled(*given, torch.tensor(0.1)), expected)


def pusch_link(layers):
    """A 16-QAM transmitter, its bits, and what four antennas receive at 30 dB."""
    ports = 4 if layers > 2 else layers
    precoding = "codebook" if layers == 3 else "non-codebook"
    pusch = nr.PUSCHConfig(num_antenna_ports=ports, num_layers=layers, precoding=precoding, n_size_bwp=1)
    transmitter = nr.PUSCHTransmitter(pusch)
    x, sent = transmitter(3)
    tdl = tr38901.TDL("A", 30e-9, 3.5e9, num_tx_ant=ports, num_rx_ant=4)
    return transmitter, sent, OFDMChannel(tdl, transmitter.resource_grid)(x, 1e-3)


@pytest.mark.parametrize("layers", [1, 2, 3, 4])
def test_pusch_receiver_decodes_every_rank(layers):
    transmitter, sent, y = pusch_link(layers)

    def receive(detector):
        """The decoded bits, and the LLRs that led to them."""
        seen = []
        block = OFDMDetector(detector, "bit", transmitter.resource_grid, StreamManagement([[1]], layers))
        block.register_forward_hook(lambda _block, _inputs, llr: seen.append(llr))
        return nr.PUSCHReceiver(transmitter, mimo_detector=block)(y, 1e-3), seen[0]

    decoded, llr = receive(Detector(16))
    assert torch.equal(decoded, sent)
    decoded, bit_true = receive(Detector(16, "nr256_rx4"))
    assert torch.equal(decoded, sent)
    assert_close(bit_true, llr.clamp(-31.75, 31.75), rtol=0, atol=0.5)
    if layers <= 2:
        assert_close(llr, receive(sionna_ml(layers))[1], rtol=1e-3, atol=1e-2)


def test_pusch_receiver_given_the_bare_detector_is_told_to_wrap_it():
    transmitter, _, y = pusch_link(2)
    with pytest.raises(duomap.InputError, match=r"wrap the detector in sionna\.phy\.ofdm\.OFDMDetector"):
        nr.PUSCHReceiver(transmitter, mimo_detector=Detector(16))(y, 1e-3)


def test_the_guides_example_loses_fewer_slots_than_lmmse(root, capsys):
    guide = root / "docs" / "guides" / "sionna.md"
    ((language, code),) = re.findall(r"(?ms)^```(\w+)\n(.*?)^```$", guide.read_text("utf-8"))
    assert language == "python"
    exec(compile(code, str(guide), "exec"), {"__name__": "example"})
    lmmse, floating, bit_true = (int(line.split()[-1]) for line in capsys.readouterr().out.splitlines())
    assert max(floating, bit_true) < lmmse
