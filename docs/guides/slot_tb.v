// Both tops of a "factored" export, chained through a memory with a noise word for each resource block.
// It reads covariances.hex and tones.hex, whose tones go by subcarrier and then by symbol, and writes llrs.hex.
`timescale 1ns/10ps
`include "duomap.vh"
`include "duomap_factor.vh"

module slot_tb;
    parameter integer BLOCKS = 4, SYMBOLS = 14;
    localparam integer TONES = 12 * BLOCKS * SYMBOLS, NOISE_BITS = `DUOMAP_FACTOR_OUT_NOISE_OVERFLOW_LSB + 1;

    reg clk = 0, rst = 1;
    reg [`DUOMAP_FACTOR_IN_BITS-1:0] covariances[0:BLOCKS-1];
    reg [NOISE_BITS-1:0] noise_words[0:BLOCKS-1];
    reg [`DUOMAP_IN_BITS-1:0] tones[0:TONES-1], tone;
    wire [`DUOMAP_FACTOR_OUT_BITS-1:0] noise_word;
    wire [`DUOMAP_OUT_BITS-1:0] llrs;
    wire covariance_ready, noise_valid, tone_ready, llrs_valid;
    integer given = 0, stored = 0, sent = 0, received = 0, clocks = 0, file;

    // A tone waits until its block's noise word is there, and takes that along.
    wire [31:0] block = sent / 12 % BLOCKS;
    wire covariance_valid = !rst && given < BLOCKS, tone_valid = !rst && sent < TONES && block < stored;
    always @(negedge clk) begin
        tone = tones[sent%TONES];
        tone[`DUOMAP_IN_W_0_0_RE_LSB+:NOISE_BITS] = noise_words[block];
    end

    duomap_factor_top factor (
        .clk(clk), .rst(rst),
        .s_axis_tdata(covariances[given%BLOCKS]), .s_axis_tvalid(covariance_valid), .s_axis_tready(covariance_ready),
        .m_axis_tdata(noise_word), .m_axis_tvalid(noise_valid), .m_axis_tready(1'b1),
        .s_axis_tuser({`DUOMAP_USER_BITS{1'b0}}), .s_axis_tlast(1'b0), .m_axis_tuser(), .m_axis_tlast()
    );
    duomap_top detector (
        .clk(clk), .rst(rst),
        .s_axis_tdata(tone), .s_axis_tvalid(tone_valid), .s_axis_tready(tone_ready),
        .m_axis_tdata(llrs), .m_axis_tvalid(llrs_valid), .m_axis_tready(1'b1),
        .s_axis_tuser({`DUOMAP_USER_BITS{1'b0}}), .s_axis_tlast(1'b0), .m_axis_tuser(), .m_axis_tlast()
    );

    initial begin
        $readmemh("covariances.hex", covariances);
        $readmemh("tones.hex", tones);
        file = $fopen("llrs.hex", "w");
        forever #5 clk = !clk;
    end

    always @(posedge clk) begin
        rst <= 0;
        clocks <= clocks + 1;
        if (covariance_valid && covariance_ready) given <= given + 1;
        if (tone_valid && tone_ready) sent <= sent + 1;
        if (!rst && noise_valid) begin
            noise_words[stored] <= noise_word[NOISE_BITS-1:0];
            stored <= stored + 1;
        end
        if (!rst && llrs_valid) begin
            $fdisplay(file, "%h", llrs);
            received <= received + 1;
        end
        if (received == TONES || clocks > 1000 + 2 * TONES * `DUOMAP_CYCLES_PER_TONE) begin
            $display("%0d tones in %0d clocks", received, clocks);
            $fclose(file);
            $finish;
        end
    end
endmodule
