// The traffic of benches/top.py without Python, for long runs. It streams duomap.stimulus.hex.
/* verilator coverage_off */
module duomap_bench_driver (
    input wire clk,
    input wire [31:0] pending,
    input wire enough,
    input wire in_ready,
    input wire out_valid,
    output reg rst,
    output reg finished,
    output reg [`IN_BITS-1:0] data,
    output reg [`USER_BITS-1:0] user,
    output reg last,
    output reg in_valid,
    output reg out_ready
);
    integer file, tones, idle, stall, spell, hold, life, sweep, lull, drain, fill, reset_clocks, found, place;
    integer loaded = 0, source_left = 0, sink_left = 0, life_left = 0, drained = 0;
    integer resets = 0, burst_left = 1, lull_left = 0, reset_for = 0;
    reg [63:0] state;
    reg source_paused = 0;
    reg [`IN_BITS-1:0] word;

    // A number below `bound`. Simulators differ in $random, and a seed must give one run in all of them.
    function integer below(input integer bound);
        begin
            state = state * 64'd6364136223846793005 + 64'd1442695040888963407;
            below = state[63:33] % bound;
        end
    endfunction

    initial begin
        {rst, finished, in_valid, out_ready} = 4'b1000;
        file = $fopen("duomap.stimulus.hex", "r");
        found = $value$plusargs("stream=%d", state) + $value$plusargs("tones=%d", tones)
            + $value$plusargs("idle=%d", idle) + $value$plusargs("stall=%d", stall)
            + $value$plusargs("spell=%d", spell) + $value$plusargs("hold=%d", hold)
            + $value$plusargs("life=%d", life) + $value$plusargs("drain=%d", drain)
            + $value$plusargs("sweep=%d", sweep) + $value$plusargs("lull=%d", lull)
            + $value$plusargs("fill=%d", fill) + $value$plusargs("reset_clocks=%d", reset_clocks);
        if (found != 12 || file == 0) $finish;
        tones = tones + fill;
    end

    always @(posedge clk) begin
        if (enough) tones = loaded;
        if (source_left == 0) begin
            source_paused = below(100) < idle;
            source_left = 1 << below(spell);
            source_left = 1 + below(source_left);
        end
        source_left = source_left - 1;
        if (burst_left == 0 && !in_valid && pending == 0) begin
            if (lull_left == 0) burst_left = 1 + below(3);
            else lull_left = lull_left - 1;
        end
        if (!in_valid || in_ready) begin
            in_valid <= 0;
            if (loaded < tones && !source_paused && burst_left > 0) begin
                if (lull > 0) begin
                    burst_left = burst_left - 1;
                    lull_left = below(lull);
                end
                found = $fscanf(file, "%h", word);
                if (found != 1) $finish;
                loaded = loaded + 1;
                data <= word;
                for (place = 0; place < `USER_BITS; place = place + 1) user[place] <= below(2) == 1;
                last <= below(4) == 0;
                in_valid <= 1;
            end
        end

        if (sink_left == 0) begin
            if (hold == 0) begin
                out_ready <= below(100) >= stall;
                sink_left = 1 << below(spell);
                sink_left = 1 + below(sink_left);
            end else begin
                out_ready <= !out_ready && !rst;
                sink_left = out_ready || rst ? hold : 1 + below(hold / 4);
            end
        end
        if (hold == 0 || out_ready || out_valid) sink_left = sink_left - 1;

        reset_for = rst ? reset_for + 1 : 0;
        if (!rst || reset_for >= reset_clocks) begin
            if (life > 0 && (rst || life_left == 0)) begin
                if (sweep > 0) life_left = life + resets;
                else life_left = 2 + below(life);
                resets = resets + 1;
            end
            life_left = life_left - 1;
            rst <= life > 0 && life_left == 0 && (sweep > 0 ? resets <= sweep : loaded < tones * 3 / 4);
        end

        drained = loaded == tones && !in_valid && pending == 0 ? drained + 1 : 0;
        finished <= drained > drain;
    end
endmodule
/* verilator coverage_on */
