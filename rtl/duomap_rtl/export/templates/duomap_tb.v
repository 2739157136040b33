// Sends vectors/stimulus.hex through {{ prefix }}_top, and compares every result with vectors/expected.hex.
// The first half goes at full rate, where the interval and the latency are checked too; then both sides stall
// at random. It ends with PASS, or with $fatal and so a non-zero exit status.
{% if config.busy_port %}
// The detector is behind a clock gate that busy drives, and its clock must stop between the halves.
{% endif %}
`timescale 1ns/10ps
`include "{{ prefix }}.vh"

module {{ prefix }}_tb;
    `include "{{ sizes_header }}"

    localparam integer IN = `{{ PREFIX }}_IN_BITS, OUT = `{{ PREFIX }}_OUT_BITS, USER = `{{ PREFIX }}_USER_BITS;
    localparam integer CYCLES = `{{ PREFIX }}_CYCLES_PER_TONE, LATENCY = `{{ PREFIX }}_LATENCY;
    localparam integer FULL_RATE = ({{ PREFIX }}_TONES + 1) / 2;
    localparam integer PATIENCE = 8 * (LATENCY + CYCLES) + 100;
    localparam integer MAX_REPORTS = 10;

    reg clk = 0, rst = 1;
    reg [IN-1:0] s_data = 0;
    reg [USER:0] s_side = 0;
    reg s_valid = 0, m_ready = 1;
    wire [OUT-1:0] m_data;
    wire [USER:0] m_side;
    wire s_ready, m_valid;
{% if config.busy_port %}

    wire busy;
    reg enable = 1;
    /* verilator lint_off LATCH */
    always @* if (!clk) enable = busy;
    /* verilator lint_on LATCH */
    wire gated_clk = clk & enable;
{% endif %}

    {{ prefix }}_top dut (
{% if config.busy_port %}
        .clk(gated_clk),
        .busy(busy),
{% else %}
        .clk(clk),
{% endif %}
        .rst(rst),
        .s_axis_tdata(s_data),
        .s_axis_tuser(s_side[USER:1]),
        .s_axis_tlast(s_side[0]),
        .s_axis_tvalid(s_valid),
        .s_axis_tready(s_ready),
        .m_axis_tdata(m_data),
        .m_axis_tuser(m_side[USER:1]),
        .m_axis_tlast(m_side[0]),
        .m_axis_tvalid(m_valid),
        .m_axis_tready(m_ready)
    );

    integer stimulus_file, expected_file;
    integer clock = 0, sent = 0, received = 0, mismatches = 0, last_sent = 0, last_received = 0;
    integer sent_at[0:FULL_RATE-1];
    reg [31:0] noise = 1;
    reg [IN+OUT+31:0] word;  // wider than either port, so that surplus digits show
    reg stalled = 0;
{% if config.busy_port %}
    reg stopped = 0;
{% endif %}

    function [31:0] xorshift(input [31:0] state);
        begin
            xorshift = state ^ (state << 13);
            xorshift = xorshift ^ (xorshift >> 17);
            xorshift = xorshift ^ (xorshift << 5);
        end
    endfunction

    // tuser and tlast of a tone.
    function [USER:0] side(input integer tone);
        integer n;
        reg [31:0] state;
        begin
            state = tone + 1;
            for (n = 0; n <= USER; n = n + 1) begin
                state = xorshift(state);
                side[n] = state[17];
            end
        end
    endfunction

    task read_word(input integer file, input [95:0] name, input integer tone, input integer bits);
        integer found;
        begin
            found = $fscanf(file, "%h", word);
            if (found != 1 || (word >> bits) !== 0 || (word ^ word) !== 0)
                $fatal(1, "FAIL: line %0d of %0s is missing, or is no %0d-bit word", tone + 1, name, bits);
        end
    endtask

    task check_end(input integer file, input [95:0] name);
        if ($fscanf(file, "%h", word) == 1)
            $fatal(1, "FAIL: %0s has more than the %0d words of {{ sizes_header }}", name, {{ PREFIX }}_TONES);
    endtask

    task source;
        begin
            if (s_valid && s_ready) begin
                if (sent < FULL_RATE) begin
                    if (sent > 0 && clock - last_sent > CYCLES)
                        $fatal(1, "FAIL: tone %0d came %0d clocks after the last", sent, clock - last_sent);
                    sent_at[sent] = clock;
                end
                sent = sent + 1;
                last_sent = clock;
            end
{% if config.busy_port %}
            if (sent == FULL_RATE && busy && !stopped) begin
                s_valid <= 0;
                if (received == sent && clock - last_received > CYCLES + 2)
                    $fatal(1, "FAIL: busy stays high with no tone inside");
            end else
{% endif %}
            if (!s_valid || s_ready) begin
                if (sent < {{ PREFIX }}_TONES && (sent < FULL_RATE || noise[1:0] != 0)) begin
                    read_word(stimulus_file, "stimulus.hex", sent, IN);
                    {s_valid, s_data, s_side} <= {1'b1, word[IN-1:0], side(sent)};
                end else begin
                    {s_valid, s_data, s_side} <= {1'b0, ~s_data, ~s_side};
                end
            end
        end
    endtask

    reg [OUT-1:0] expected = 0;

    task sink;
        begin
            if (stalled && !m_valid) $fatal(1, "FAIL: tone %0d was withdrawn before it was taken", received);
            if (m_valid) begin
                if (received >= sent) $fatal(1, "FAIL: a result came that no tone asked for");
                if (!stalled) begin
                    read_word(expected_file, "expected.hex", received, OUT);
                    expected = word[OUT-1:0];
                end
                if (received < FULL_RATE && clock - sent_at[received] > LATENCY)
                    $fatal(1, "FAIL: tone %0d took %0d clocks", received, clock - sent_at[received]);
                if ({m_data, m_side} !== {expected, side(received)}) begin
                    if (mismatches < MAX_REPORTS)
                        $display("tone %0d (line %0d), tdata and {tuser, tlast}:\n  got      %h %h\n  expected %h %h",
                                 received, received + 1, m_data, m_side, expected, side(received));
                    mismatches = mismatches + 1;
                end
                if (m_ready) begin
                    received = received + 1;
                    last_received = clock;
                end
            end
            stalled = m_valid && !m_ready;
            // A long stall now and then fills the output queue.
            m_ready <= received < FULL_RATE || (noise[2] && clock % PATIENCE > PATIENCE / 4);
        end
    endtask

    initial begin
        if ({{ PREFIX }}_IN_BITS != IN || {{ PREFIX }}_OUT_BITS != OUT)
            $fatal(1, "FAIL: the vectors were made for another configuration");
        stimulus_file = $fopen("vectors/stimulus.hex", "r");
        expected_file = $fopen("vectors/expected.hex", "r");
        if (stimulus_file == 0 || expected_file == 0)
            $fatal(1, "FAIL: cannot read vectors/stimulus.hex and vectors/expected.hex from this directory");
        forever #5 clk = !clk;
    end

    always @(posedge clk) begin
        rst <= 0;
        if (!rst) begin
            if (^{s_ready, m_valid} === 1'bx) $fatal(1, "FAIL: a handshake is unknown at clock %0d", clock);
            clock = clock + 1;
            noise = xorshift(noise);
{% if config.busy_port %}
            if (sent == FULL_RATE && !busy) stopped = 1;
{% endif %}
            sink;
            source;
            if (received < {{ PREFIX }}_TONES && clock - last_received > PATIENCE)
                $fatal(1, "FAIL: no result for tone %0d", received);
            if (received == {{ PREFIX }}_TONES && clock - last_received > LATENCY) begin
                check_end(stimulus_file, "stimulus.hex");
                check_end(expected_file, "expected.hex");
                if (mismatches != 0) $fatal(1, "FAIL: wrong results on %0d clocks", mismatches);
                $display("PASS: %0d tones", received);
                $finish;
            end
        end
    end
endmodule
