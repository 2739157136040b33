
// For test_export.py: `small` with the fault that a plusarg names.
module duomap_top (
    input clk, rst,
    input [335:0] s_axis_tdata,
    input [7:0] s_axis_tuser,
    input s_axis_tlast, s_axis_tvalid, m_axis_tready,
    output [71:0] m_axis_tdata,
    output [7:0] m_axis_tuser,
    output s_axis_tready, m_axis_tlast, m_axis_tvalid
);
    function automatic bit has(input string fault);
        return $test$plusargs(fault) != 0;
    endfunction

    wire [71:0] data;
    wire [7:0] user;
    wire ready, last, valid;
    reg stalled = 0, was_reset = 0;
    int clock = 0;
    always @(posedge clk) {stalled, was_reset, clock} <= {valid && !m_axis_tready, rst, clock + 32'd1};

    wire late = clock > 1000;
    wire deaf = has("deaf") && late;
    wire dropped = has("lost") && late;
    sound_core core (
        .clk, .rst, .s_axis_tdata, .s_axis_tuser, .s_axis_tlast, .m_axis_tready,
        .s_axis_tvalid(s_axis_tvalid && !deaf && !dropped), .s_axis_tready(ready),
        .m_axis_tdata(data), .m_axis_tuser(user), .m_axis_tlast(last), .m_axis_tvalid(valid)
    );
    assign s_axis_tready = ready && !deaf || has("unreset") && late && was_reset;
    assign m_axis_tdata = data ^ 72'(has("unstable") && stalled);
    assign m_axis_tuser = has("tuser") ? user | 8'h80 : user;
    assign m_axis_tlast = last && !has("tlast");
    assign m_axis_tvalid = valid && !(has("withdrawn") && stalled) || has("surplus") && ready && clock < 20;
endmodule
