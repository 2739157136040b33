// The top module, and a monitor that records its transfers for the scoreboard. It knows the top's ports and no more.
// cocotb drives it, or with PLAIN defined the module in plain.v does. With BUSY defined it has a clock gate.
//
//   I clock tuser tlast                a tone went in
//   O clock offered tuser tlast tdata  a tone came out; tvalid had been high since `offered`
//   X clock offered tuser tlast tdata  the same, with tdata in binary because it has unknown bits
//   R clock stalled                    a clock of reset, and whether a result was waiting
//   Q tones                            the long stall has stopped the input, with so many inside
//   Y clock                            s_axis_tready is high for the first time since then
//   G clock                            the gate has held back this edge of the clock
//   H bits                             the first clock with these {rst, a tone inside, the four handshake signals}
//   F clock kind                       a broken rule, which ends the run
//   .                                  time is passing
//   E                                  the driver has finished
`timescale 1ns/10ps
/* verilator coverage_off */

`ifdef PLAIN
`define DRIVEN wire
`define OPEN
`else
`define DRIVEN reg
`define OPEN /* verilator public_flat_rw */
`endif

`ifdef VERILATOR
module duomap_bench (input wire clk `OPEN);
`else
module duomap_bench;
    reg clk;
`ifdef PLAIN
    initial begin clk = 0; forever #5 clk = !clk; end
`endif
`endif
    `DRIVEN rst `OPEN;
    `DRIVEN finished `OPEN;
    `DRIVEN [`IN_BITS-1:0] source_tdata `OPEN;
    `DRIVEN [`USER_BITS-1:0] source_tuser `OPEN;
    `DRIVEN source_tlast `OPEN;
    `DRIVEN source_tvalid `OPEN;
    wire source_tready `OPEN;
    // The sink only makes back-pressure. It never sees the results, which may have unknown bits.
    wire [7:0] sink_tdata `OPEN;
    assign sink_tdata = 0;
    wire sink_tvalid `OPEN;
    `DRIVEN sink_tready `OPEN;
    wire enough `OPEN;
    reg [31:0] pending `OPEN;

    wire [`IN_BITS-1:0] s_axis_tdata;
    wire [`OUT_BITS-1:0] m_axis_tdata;
    wire [`USER_BITS-1:0] s_axis_tuser, m_axis_tuser;
    wire s_axis_tlast, s_axis_tvalid, s_axis_tready, m_axis_tlast, m_axis_tvalid, m_axis_tready, kept;
    wire in_valid = s_axis_tvalid && !rst;
    wire accepted = in_valid && s_axis_tready, delivered = m_axis_tvalid && m_axis_tready;
    integer record;
    reg started = 0;

// PAUSES

    // Without tvalid, the other inputs mean nothing.
    reg [`IN_BITS+`USER_BITS:0] noise;
    assign {s_axis_tlast, s_axis_tuser, s_axis_tdata} = s_axis_tvalid ? {source_tlast, source_tuser, source_tdata} : noise;
`ifdef NOISE
    reg [31:0] drawn = 1;
    integer word;
    always @(posedge clk) begin : draw
        reg [`IN_BITS+`USER_BITS+16:0] bits;
        for (word = 0; word <= `IN_BITS + `USER_BITS; word = word + 16) begin
            drawn = drawn * 32'd1664525 + 32'd1013904223;
            bits[word+:16] = drawn[31:16];
        end
        noise <= bits[`IN_BITS+`USER_BITS:0];
    end
`endif

`ifdef BUSY
    // The gate is a latch that is open while the clock is low, and an AND. Without +gate=1 it is bypassed.
    integer gate;
    wire busy;
    reg passing;
    always @(clk or busy or gate) if (!clk) passing = busy || gate == 0;
    wire core_clk = clk && passing;
    reg [63:0] edges = 0, core_edges = 0;
    always @(posedge clk) edges <= edges + 1;
    always @(posedge core_clk) core_edges <= core_edges + 1;
    reg [63:0] held_back = 0;
`endif

    /* verilator coverage_on */
    // INSTANCE
    /* verilator coverage_off */

`ifdef PLAIN
    duomap_bench_driver driver (
        clk, pending, enough, source_tready, sink_tvalid,
        rst, finished, source_tdata, source_tuser, source_tlast, source_tvalid, sink_tready
    );
`endif

    integer limit, quiet = 0;
    reg [63:0] clock = 0, offered = 0;
    reg stalled = 0, ended = 0, waking = 0;
    reg [`OUT_BITS+`USER_BITS:0] held;
    wire [`OUT_BITS-1:0] result = m_axis_tdata & `COMPARED;
    wire [`OUT_BITS+`USER_BITS:0] shown = {m_axis_tlast, m_axis_tuser, result};
    wire [63:0] since = stalled ? offered : clock;
    wire [5:0] handshake = {rst, pending != 0, in_valid, s_axis_tready, m_axis_tvalid, m_axis_tready};
    reg [63:0] handshakes_seen = 0;

    initial begin
        record = $fopen("record.txt", "w");
        if (!$value$plusargs("limit=%d", limit)) $finish;
`ifdef BUSY
        if (!$value$plusargs("gate=%d", gate)) $finish;
`endif
`ifdef WAVES
        $dumpfile("waves.vcd");
        $dumpvars(0, duomap_bench);
`endif
    end

    task fail(input [8*16-1:0] kind);
        begin
            $fdisplay(record, "F %0d %0s", clock, kind);
            $fflush(record);
            ended = 1;
            $finish;
        end
    endtask

    // Random power-up values can make a clock edge before the driver has raised the reset.
    always @(posedge clk) if ((started || rst) && !ended) begin
        started <= 1;
        clock <= clock + 1;
        if (!rst && !pausing) quiet <= quiet + 1;
        if (started && !handshakes_seen[handshake]) begin
            $fdisplay(record, "H %b", handshake);
            handshakes_seen[handshake] <= 1;
        end
`ifdef BUSY
        if (started && edges - core_edges != held_back) $fdisplay(record, "G %0d", clock - 1);
        held_back <= edges - core_edges;
`ifdef EXACT_BUSY
        if (gate == 0 && busy !== (rst || in_valid || !s_axis_tready || pending != 0)) fail("busy");
        else
`endif
`endif
        if (rst) begin
            $fdisplay(record, "R %0d %0d", clock, stalled);
            waking <= 1;
            pending <= 0;
            stalled <= 0;
        end
        else if (^s_axis_tready === 1'bx) fail("unknown_ready");
        else if (^m_axis_tvalid === 1'bx) fail("unknown_valid");
        else if (stalled && !m_axis_tvalid) fail("withdrawn");
        else if (stalled && shown !== held) fail("changed");
        else if (m_axis_tvalid && pending == 0 && !accepted) fail("extra");
        else if (m_axis_tvalid && kept !== 1'b1) fail("unkept");
        else if (quiet > limit) fail("silent");
        else begin
            if (waking && s_axis_tready) begin
                $fdisplay(record, "Y %0d", clock);
                waking <= 0;
            end
            if (accepted) $fdisplay(record, "I %0d %h %h", clock, s_axis_tuser, s_axis_tlast);
            if (delivered && (result ^ result) !== 0)
                $fdisplay(record, "X %0d %0d %h %h %b", clock, since, m_axis_tuser, m_axis_tlast, result);
            else if (delivered)
                $fdisplay(record, "O %0d %0d %h %h %h", clock, since, m_axis_tuser, m_axis_tlast, result);
            if (accepted || delivered) quiet <= 0;
            if (!stalled) offered <= clock;
            pending <= pending + accepted - delivered;
            stalled <= m_axis_tvalid && !m_axis_tready;
            held <= shown;
            if (finished) begin
                $fdisplay(record, "E");
                $fflush(record);
                ended = 1;
`ifdef PLAIN
                $finish;
`endif
            end
        end
        if (clock[4:0] == 0) begin
            $fdisplay(record, ".");
            $fflush(record);
        end
    end

    // PROBE
endmodule
/* verilator coverage_on */
