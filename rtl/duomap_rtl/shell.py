"""The AXI4-Stream handshakes around a datapath that never stalls.

A tone is let in only when a place in the output queue is free for it. So back-pressure reaches no register
of the datapath, and neither `s_axis_tready` nor `m_axis_tvalid` depends on an input in the same clock.
"""

from duomap_rtl.kit import cells
from duomap_rtl.kit.logic import at_least, equals, gated, pick
from duomap_rtl.kit.module import Module
from duomap_rtl.kit.net import Net
from duomap_rtl.kit.span import FLAG, SET, Span

_NETS = {
    "accept": "a tone goes in",
    "out_valid": "a result is on offer",
    "deliver": "it goes out",
    "in_flight": "tones accepted and not yet delivered",
    "queued": "results in the queue",
    "waiting": "clocks until the datapath can take another tone",
    "in_ready": "it can, and the queue has a place for the result",
    "head": "the oldest tone's place in both queues",
    "side_tail": "the place for the next tone's tuser and tlast",
    "result_tail": "the place for the next result",
    "out_side": "tuser and tlast, oldest first",
    "out_result": "results, oldest first",
    "busy": "some register may change on this clock",
}


def _pointer(m: Module, name: str, step: Net, depth: int) -> Net:
    pointer = m.state(name, Span(0, depth - 1))
    goes_on = ~equals(pointer, depth - 1)
    following = gated(goes_on, (pointer + m.constant(1)).within(pointer.span, {goes_on: SET}).net())
    m.feed(pointer, pick(step, following, pointer), cells.RESET_REGISTER)
    return pointer


def _queue(m: Module, name: str, write: Net, word: Net, head: Net, depth: int) -> Net:
    ports = [m.clk.bits, write.bits, _pointer(m, f"{name}_tail", write, depth).bits, word.bits, head.bits]
    return word.like(word.cell(cells.MEMORY, len(word.bits), *ports, parameter=depth), word.span)


def shell(
    result_bits: int,
    side_bits: int,
    max_cycles: int,
    depth: int,
    busy_port: bool = False,
    name: str = "shell",
) -> Module:
    """After `accept`, input waits `pause` more clocks. Each accepted tone must bring one `done`, in order.

    `side` is taken with the input, and comes out beside that tone's `result`.
    """
    m = Module(name, "Lets tones in at the datapath's pace, and queues its results.", _NETS)
    in_valid, out_ready, done = (m.input(port, FLAG, time=None) for port in ("in_valid", "out_ready", "done"))
    pause = m.input("pause", Span(0, max_cycles - 1), time=None)
    side = m.input("side", Span.unsigned(side_bits), time=None)
    result = m.input("result", Span.unsigned(result_bits), time=None)

    ready = m.state("in_ready", FLAG)
    in_flight, queued = (m.state(count, Span(0, depth)) for count in ("in_flight", "queued"))
    accept, out_valid = (in_valid & ready).named("accept"), (~equals(queued, 0)).named("out_valid")
    deliver = (out_valid & out_ready).named("deliver")
    next_in_flight = (in_flight + accept - deliver).within(in_flight.span).net()
    m.feed(in_flight, next_in_flight, cells.RESET_REGISTER)
    m.feed(queued, (queued + done - deliver).within(queued.span).net(), cells.RESET_REGISTER)

    wait_over = m.constant(1)
    if max_cycles > 1:
        waiting = m.state("waiting", pause.span)
        left = pick(accept, pause, (waiting - ~equals(waiting, 0)).within(waiting.span).net())
        m.feed(waiting, left, cells.RESET_REGISTER)
        wait_over = equals(left, 0)
    m.feed(ready, wait_over & ~at_least(next_in_flight, m.constant(depth)), cells.RESET_REGISTER)

    head = _pointer(m, "head", deliver, depth)
    m.output("in_ready", ready)
    m.output("accept", accept)
    m.output("out_valid", out_valid)
    m.output("out_side", _queue(m, "side", accept, side, head, depth))
    m.output("out_result", _queue(m, "result", done, result, head, depth))
    if busy_port:
        m.output("busy", m.rst | in_valid | ~ready | ~equals(in_flight, 0))
    return m.finish()
