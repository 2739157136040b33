// A team's own top around `small`: its own names, an asynchronous reset, no tuser, and a register slice on each side.
module rx_detector (
    input  logic         aclk,
    input  logic         aresetn,
    input  logic [335:0] in_data,
    input  logic         in_last,
    input  logic         in_valid,
    output logic         in_ready,
    output logic [71:0]  out_data,
    output logic         out_last,
    output logic         out_valid,
    input  logic         out_ready
);
    logic [336:0] tone;
    logic [72:0] result;
    logic tone_valid, tone_ready, result_valid, result_ready;
    logic [7:0] unused_user;

    rx_slice #(337) before_core (aclk, aresetn, {in_last, in_data}, in_valid, in_ready, tone, tone_valid, tone_ready);
    duomap_top core (
        .clk(aclk), .rst(!aresetn),
        .s_axis_tdata(tone[335:0]), .s_axis_tlast(tone[336]), .s_axis_tuser(8'd0),
        .s_axis_tvalid(tone_valid), .s_axis_tready(tone_ready),
        .m_axis_tdata(result[71:0]), .m_axis_tlast(result[72]), .m_axis_tuser(unused_user),
        .m_axis_tvalid(result_valid), .m_axis_tready(result_ready)
    );
    // With BREAK defined, the lowest bit of layer 2's LLR 1 is inverted.
`ifdef BREAK
    wire [72:0] sent = result ^ (73'd1 << 40);
`else
    wire [72:0] sent = result;
`endif
    rx_slice #(73) after_core (aclk, aresetn, sent, result_valid, result_ready, {out_last, out_data}, out_valid, out_ready);
endmodule

module rx_slice #(parameter int WIDTH = 1) (
    input  logic             aclk,
    input  logic             aresetn,
    input  logic [WIDTH-1:0] in_data,
    input  logic             in_valid,
    output logic             in_ready,
    output logic [WIDTH-1:0] out_data,
    output logic             out_valid,
    input  logic             out_ready
);
    assign in_ready = !out_valid || out_ready;
    always_ff @(posedge aclk or negedge aresetn)
        if (!aresetn) out_valid <= 1'b0;
        else if (in_ready) out_valid <= in_valid;
    always_ff @(posedge aclk) if (in_ready) out_data <= in_data;
endmodule
