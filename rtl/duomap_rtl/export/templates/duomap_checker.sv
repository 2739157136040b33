// A passive checker of {{ prefix }}_top. It predicts each result from the tone that it saw go in, and holds both
// ports to the rules of AXI4-Stream and the detector to its timing. Each fault is an $error. Put this in your bench:
//
//     bind {{ prefix }}_top {{ prefix }}_checker check (.*);
//
// For a top of your own, name its ports and its latency:
//
//     bind my_top {{ prefix }}_checker #(.LATENCY({{ latency + 40 }})) check (.clk(aclk), .rst(!aresetn), ...);
`timescale 1ns/10ps

module {{ prefix }}_checker
    import {{ prefix }}_pkg::*;
#(
    // 0 lets your source withdraw or change a tone before it is taken, or offer one in reset. The detector allows that.
    parameter bit CHECK_SOURCE = 1,
    // The most clocks to a result, waiting in your own registers included, and between tones. With a latency that is
    // not the detector's, s_axis_tready may also be high in reset, as that of a register slice is.
    parameter int LATENCY = {{ prefix }}_pkg::LATENCY,
    parameter int CYCLES_PER_TONE = {{ prefix }}_pkg::CYCLES_PER_TONE,
    // 0 leaves a signal out of the comparison. Tie a port that your top lacks to anything.
    parameter bit CHECK_TUSER = 1, CHECK_TLAST = 1, CHECK_OVERFLOW = 1,
    // The clocks of reset after which your top's outputs are defined.
    parameter int RESET_CLOCKS = 1
) (
    input logic clk,
    input logic rst,
{% if config.busy_port %}
    input logic busy,
{% endif %}
    input logic [IN_BITS-1:0] s_axis_tdata,
    input logic [USER_BITS-1:0] s_axis_tuser,
    input logic s_axis_tlast,
    input logic s_axis_tvalid,
    input logic s_axis_tready,
    input logic [OUT_BITS-1:0] m_axis_tdata,
    input logic [USER_BITS-1:0] m_axis_tuser,
    input logic m_axis_tlast,
    input logic m_axis_tvalid,
    input logic m_axis_tready
);
    // The rest of s_axis_tdata is padding, which may be unknown.
    localparam int USED_BITS = {{ layouts.IN.used_bits }};

    localparam bit WRAPPED = LATENCY != {{ prefix }}_pkg::LATENCY;
    localparam int PATIENCE = CYCLES_PER_TONE + 1 + (WRAPPED ? LATENCY : 0);
    localparam logic [OUT_BITS+USER_BITS:0] COMPARED = {
        ~(OUT_BITS'(!CHECK_OVERFLOW) << {{ layouts.OUT.used_bits - 1 }}), {USER_BITS{CHECK_TUSER}}, CHECK_TLAST
    };

    typedef struct packed {
        logic [IN_BITS-1:0] tdata;
        logic [USER_BITS-1:0] tuser;
        logic tlast;
    } tone_t;

    typedef struct packed {
        logic [OUT_BITS-1:0] tdata;
        logic [USER_BITS-1:0] tuser;
        logic tlast;
    } result_t;

    typedef struct packed {
        tone_t tone;
        longint number;
        longint clock;
    } taken_t;

    // For your bench to read. A test is over when pending.size() is 0.
    longint checked = 0, errors = 0;
    taken_t pending[$];

    longint clock = 0, taken = 0, last_taken = 0, last_given = 0;
    int reset_for = 0;
    bit was_reset = 0, tone_waits = 0, result_waits = 0;
    tone_t last_tone;
    result_t last_result;

    // The state is a scoreboard's, and nothing else reads it on a clock edge.
    /* verilator lint_off BLKSEQ */
    function automatic void fail(input string what);
        errors++;
        $error("{{ prefix }}_checker: %s", what);
    endfunction

    function automatic void check_source(input tone_t tone);
        if ($isunknown({s_axis_tvalid, s_axis_tready})) fail("s_axis_tvalid or s_axis_tready is unknown");
        if (CHECK_SOURCE && tone_waits) begin
            if (!s_axis_tvalid) fail("the source withdrew a tone before it was taken");
            else if (tone !== last_tone) fail("the source changed a tone before it was taken");
        end
        if (!s_axis_tready && pending.size() == 0 && clock - last_taken > longint'(PATIENCE))
            fail("s_axis_tready stays low with no tone inside");
        if (s_axis_tvalid && s_axis_tready) begin
            if ($isunknown(tone.tdata[USED_BITS-1:0])) fail($sformatf("tone %0d has unknown bits: %h", taken, tone.tdata));
            pending.push_back({tone, taken, clock});
            taken++;
            last_taken = clock;
        end
        tone_waits = s_axis_tvalid && !s_axis_tready;
        last_tone = tone;
    endfunction

    function automatic void compare(input result_t result, input taken_t oldest);
        result_t expected = {predict(oldest.tone.tdata), oldest.tone.tuser, oldest.tone.tlast} & COMPARED;
        if (result !== expected)
            fail($sformatf("tone %0d has a wrong result\n  s_axis_tdata %h\n  got      %h, tuser %h, tlast %b\n  expected %h, tuser %h, tlast %b",
                           oldest.number, oldest.tone.tdata, result.tdata, result.tuser, result.tlast,
                           expected.tdata, expected.tuser, expected.tlast));
        checked++;
    endfunction

    function automatic void check_sink(input result_t result);
        if ($isunknown({m_axis_tvalid, m_axis_tready})) fail("m_axis_tvalid or m_axis_tready is unknown");
        if (result_waits) begin
            if (!m_axis_tvalid) fail("the detector withdrew a result before it was taken");
            else if (result !== last_result) fail("the detector changed a result before it was taken");
        end
        if (pending.size() == 0) begin
            if (m_axis_tvalid) fail("a result came that no tone asked for");
        end else if (m_axis_tvalid) begin
            if (!result_waits) compare(result, pending[0]);
            if (m_axis_tready) pending.delete(0);
            last_given = clock;
        end else if (clock - pending[0].clock >= longint'(LATENCY) && (!WRAPPED || clock - last_given > longint'(LATENCY))) begin
            fail($sformatf("tone %0d has no result after %0d clocks", pending[0].number, clock - pending[0].clock));
            pending.delete(0);
        end
        result_waits = m_axis_tvalid && !m_axis_tready;
        last_result = result;
    endfunction

    // Nothing is defined until the first reset, so a tone sent before it is the only fault then.
    always @(posedge clk) begin
        clock++;
        if (reset_for >= RESET_CLOCKS) begin
            if ({s_axis_tready && !WRAPPED, m_axis_tvalid} !== 2'b00) fail("reset left s_axis_tready or m_axis_tvalid high");
            if (CHECK_SOURCE && rst && s_axis_tvalid) fail("the source offers a tone in reset");
        end
{% if config.busy_port %}
        if (was_reset && busy !== 1 && (rst || s_axis_tvalid || !s_axis_tready || pending.size() != 0))
            fail("busy is low while the detector needs its clock");
{% endif %}
        reset_for = rst === 1 ? reset_for + 1 : 0;
        if (reset_for != 0) begin
            pending.delete();
            {was_reset, tone_waits, result_waits} = 3'b100;
            last_taken = clock;
        end else if (was_reset) begin
            if ($isunknown(rst)) fail("rst is unknown");
            check_sink({m_axis_tdata, m_axis_tuser, m_axis_tlast} & COMPARED);
            check_source({s_axis_tdata, s_axis_tuser, s_axis_tlast});
        end else if (s_axis_tvalid && s_axis_tready) begin
            fail("a tone went in before the first reset");
        end
    end

    final $display("%m: %0d tones checked, %0d errors, %0d tones still inside", checked, errors, pending.size());
endmodule
