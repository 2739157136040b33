// A wrapper of `small` with a FIFO on each side and no tuser. The run's seed selects the FIFOs' depths and a fault.
module rx (
    input wire clk,
    input wire rst,
    input wire [335:0] s_axis_tdata,
    input wire s_axis_tvalid,
    output wire s_axis_tready,
    output wire [71:0] m_axis_tdata,
    output wire m_axis_tvalid,
    input wire m_axis_tready
);
    localparam NEVER_FULL = 1, NEVER_FULL_DEEP = 2, INPUT_NEVER_FULL = 3, GIVES_UP = 4, SLEEPS = 5, READS_PADDING = 6;
    localparam DEEP_INPUT = 7, BOTTOMLESS = 8, KEEPS_TONES = 9, X_PADDING = 10;

    integer fault, idle, waited;
    initial if (!$value$plusargs("stream=%d", fault)) $finish;

    wire [335:0] tone;
    wire [71:0] result, queued;
    wire tone_valid, tone_ready, result_valid, result_ready;
    wire [31:0] before_depth = fault == DEEP_INPUT || fault == KEEPS_TONES ? 512 : 4;
    wire [31:0] after_depth = fault == NEVER_FULL_DEEP ? 4096 : fault == BOTTOMLESS ? 8192 : 32;
    wire spoiled = fault == SLEEPS && idle >= 256 || fault == READS_PADDING && s_axis_tdata[335];
    reg was_reset = 0;

    always @(posedge clk) begin
        was_reset <= was_reset || rst;
        idle <= rst || s_axis_tvalid && s_axis_tready ? 0 : idle + !s_axis_tvalid;
        waited <= rst || !m_axis_tvalid || m_axis_tready ? 0 : waited + 1;
    end

    // Bit 331 is the input's flag.
    rx_fifo #(336, 512) before_core (
        clk, rst && !(fault == KEEPS_TONES && was_reset), before_depth, fault == INPUT_NEVER_FULL,
        s_axis_tdata | {spoiled, 331'd0}, s_axis_tvalid && !rst, s_axis_tready, tone, tone_valid, tone_ready
    );
    duomap_top core (
        .clk(clk), .rst(rst), .s_axis_tuser(8'd0), .s_axis_tlast(1'b0), .m_axis_tuser(), .m_axis_tlast(),
        .s_axis_tdata(tone), .s_axis_tvalid(tone_valid), .s_axis_tready(tone_ready),
        .m_axis_tdata(result), .m_axis_tvalid(result_valid), .m_axis_tready(result_ready)
    );
    rx_fifo #(72, 8192) after_core (
        clk, rst, after_depth, fault == NEVER_FULL || fault == NEVER_FULL_DEEP,
        result, result_valid, result_ready, queued, m_axis_tvalid, m_axis_tready || fault == GIVES_UP && waited == 1023
    );
    assign m_axis_tdata = fault == X_PADDING ? {7'bx, queued[64:0]} : queued;
endmodule

module rx_fifo #(parameter WIDTH = 1, WORDS = 1) (
    input wire clk,
    input wire rst,
    input wire [31:0] depth,
    input wire never_full,
    input wire [WIDTH-1:0] in_data,
    input wire in_valid,
    output wire in_ready,
    output wire [WIDTH-1:0] out_data,
    output wire out_valid,
    input wire out_ready
);
    reg [WIDTH-1:0] words[0:WORDS-1];
    reg [31:0] head, tail;
    assign in_ready = never_full || head - tail < depth;
    assign out_valid = head != tail;
    assign out_data = words[tail%depth];
    always @(posedge clk) begin
        if (in_valid && in_ready) words[head%depth] <= in_data;
        head <= rst ? 0 : head + (in_valid && in_ready);
        tail <= rst ? 0 : tail + (out_valid && out_ready);
    end
endmodule
