// A team's own top around `small`, of a shape that `duomap verify` cannot drive. Both streams are 64 bits wide and on
// the bus's clock: a tone is six beats, and a result two. The detector has a clock of its own.
module rx_bus (
    input  logic        bus_clk,
    input  logic        core_clk,
    input  logic        rst,
    input  logic [63:0] s_axis_tdata,
    input  logic        s_axis_tlast,
    input  logic        s_axis_tvalid,
    output logic        s_axis_tready,
    output logic [63:0] m_axis_tdata,
    output logic        m_axis_tlast,
    output logic        m_axis_tvalid,
    input  logic        m_axis_tready
);
    logic [319:0] beats;
    logic [335:0] tone;
    logic [71:0] result, crossed;
    logic tone_valid, tone_ready, result_valid, result_ready, room;

    assign s_axis_tready = !s_axis_tlast || room;
    always_ff @(posedge bus_clk) if (s_axis_tvalid && !s_axis_tlast) beats <= {s_axis_tdata, beats[319:64]};

    rx_crossing #(336) to_core (
        rst, bus_clk, {s_axis_tdata[15:0], beats}, s_axis_tvalid && s_axis_tlast, room,
        core_clk, tone, tone_valid, tone_ready
    );
    duomap_top core (
        .clk(core_clk), .rst(rst),
        .s_axis_tdata(tone), .s_axis_tuser(8'd0), .s_axis_tlast(1'b0), .s_axis_tvalid(tone_valid), .s_axis_tready(tone_ready),
        .m_axis_tdata(result), .m_axis_tuser(), .m_axis_tlast(), .m_axis_tvalid(result_valid), .m_axis_tready(result_ready)
    );
    rx_crossing #(72) to_bus (
        rst, core_clk, result, result_valid, result_ready,
        bus_clk, crossed, m_axis_tvalid, m_axis_tready && m_axis_tlast
    );

    always_ff @(posedge bus_clk)
        if (rst) m_axis_tlast <= 1'b0;
        else if (m_axis_tvalid && m_axis_tready) m_axis_tlast <= !m_axis_tlast;
    // In a run with +BREAK, the lowest bit of layer 2's LLR 1 is inverted.
    logic [63:0] fault;
    initial fault = $test$plusargs("BREAK") ? 64'd1 << 40 : 64'd0;
    assign m_axis_tdata = m_axis_tlast ? {56'd0, crossed[71:64]} : crossed[63:0] ^ fault;
endmodule

// One word from one clock to another. Each side toggles a bit, which the other reads through two flip-flops.
module rx_crossing #(parameter int WIDTH = 1) (
    input  logic             rst,
    input  logic             in_clk,
    input  logic [WIDTH-1:0] in_data,
    input  logic             in_valid,
    output logic             in_ready,
    input  logic             out_clk,
    output logic [WIDTH-1:0] out_data,
    output logic             out_valid,
    input  logic             out_ready
);
    logic put, got;
    logic [1:0] put_seen, got_seen;
    assign in_ready = put == got_seen[1];
    assign out_valid = got != put_seen[1];
    always_ff @(posedge in_clk) if (in_valid && in_ready) out_data <= in_data;
    always_ff @(posedge in_clk)
        if (rst) {put, got_seen} <= 3'd0;
        else {put, got_seen} <= {put ^ (in_valid && in_ready), got_seen[0], got};
    always_ff @(posedge out_clk)
        if (rst) {got, put_seen} <= 3'd0;
        else {got, put_seen} <= {got ^ (out_valid && out_ready), put_seen[0], put};
endmodule
