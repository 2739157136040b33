// Any one tone may be watched. It comes out once, after exactly the tones that went in before it, with its own
// sideband and result, and stays on offer unchanged until it is taken. Nothing is offered that is not owed.
// The datapath is assumed only to finish no more tones than it was given.
module proof (
    input clk, rst, in_valid, out_ready, may_finish, watch,
    input [{{ widths.pause - 1 }}:0] pause,
    input [{{ widths.side - 1 }}:0] side,
    input [{{ widths.result - 1 }}:0] result
);
    localparam DEPTH = {{ depth }};
    wire in_ready, accept, out_valid;
    wire [{{ widths.side - 1 }}:0] out_side;
    wire [{{ widths.result - 1 }}:0] out_result;
    reg [7:0] owed, finished, ahead;
    reg begun = 0, watching, stalled;
    reg [{{ widths.side - 1 }}:0] its_side;
    reg [{{ widths.result - 1 }}:0] its_result;
    wire done = may_finish && finished < owed;
    wire taken = in_valid && in_ready, given = out_valid && out_ready;

    duomap_shell dut (
        .clk(clk), .rst(rst), .in_valid(in_valid), .out_ready(out_ready), .done(done), .pause(pause), .side(side),
        .result(result), .in_ready(in_ready), .accept(accept), .out_valid(out_valid), .out_side(out_side),
        .out_result(out_result)
    );

    always @(posedge clk) begin
        owed <= owed + taken - given;
        finished <= finished + done - given;
        stalled <= out_valid && !out_ready;
        if (watching) begin
            if (done && finished == ahead) its_result <= result;
            if (given) {watching, ahead} <= {ahead != 0, ahead - 8'd1};
        end else if (taken && watch) begin
            {watching, ahead, its_side} <= {1'b1, owed - given, side};
        end
        if (rst) {begun, owed, finished, watching, stalled} <= {1'b1, 18'd0};
    end

    always @* if (begun) begin
        assert (accept == taken && out_valid == (finished != 0));
        assert (!stalled || out_valid);
        if (watching && ahead == 0 && out_valid) assert (out_side == its_side && out_result == its_result);
    end

`ifndef PORTS_ONLY
    // What induction needs to know of the inside.
{% for name in ("head", "side_tail", "result_tail") %}
    (* hierconn *) wire [$clog2(DEPTH)-1:0] \dut.{{ name }} ;
{% endfor %}
    (* hierconn *) wire [$clog2(DEPTH+1)-1:0] \dut.in_flight , \dut.queued ;

    function [7:0] slot(input [7:0] unwrapped);
        slot = unwrapped >= DEPTH ? unwrapped - DEPTH : unwrapped;
    endfunction

    always @* if (begun) begin
        assert (finished <= owed && owed <= DEPTH && (!in_ready || owed < DEPTH) && (!watching || ahead < owed));
        assert (\dut.in_flight == owed && \dut.queued == finished && \dut.head < DEPTH);
        assert (\dut.side_tail == slot(\dut.head + owed) && \dut.result_tail == slot(\dut.head + finished));
    end
{% for place in range(depth) %}
    (* hierconn *) wire [{{ widths.side - 1 }}:0] \dut.out_side_queue[{{ place }}] ;
    (* hierconn *) wire [{{ widths.result - 1 }}:0] \dut.out_result_queue[{{ place }}] ;
    always @* if (begun && watching && slot(\dut.head + ahead) == {{ place }})
        assert (\dut.out_side_queue[{{ place }}] == its_side && (finished <= ahead || \dut.out_result_queue[{{ place }}] == its_result));
{% endfor %}
`endif
endmodule
