    // What lies between the driver and the top, whichever the driver is. `scenarios.Traffic` explains fill, pause, rest,
    // most and sweep.
    //
    //   tones     the test's own. With `fill` there are more at hand, and so many are sent after the long stall
    //   settle    the input has stopped once it has taken no tone for so many clocks
    //   interval  if not 0, the top has no s_axis_tready, and gets a tone once in so many clocks
    //   eager     if 1, the output is always ready
    integer fill, pause, rest, most, sweep, tones, settle, interval, eager, reset_clocks;
    integer taken = 0, wanted = 0, closed_for = 0, still = 0, waited = 0, resets = 0;
    reg filled = 0, released = 0, running = 0;
    wire filling = fill != 0 && !filled, withheld = fill != 0 && !released;
    wire may_enter = closed_for == 0 && (most == 0 || pending < most) && !(filling && pending >= fill);
    wire pausing = filling && m_axis_tvalid || closed_for != 0 && pending == 0;

    // Nothing is transferred during a reset, so the source keeps its tone and the tones go in in order. A top that
    // can refuse a tone still sees tvalid then, as it does from a neighbour that the same clock edge resets.
    assign s_axis_tvalid = source_tvalid && may_enter && !(rst && interval != 0);
    assign source_tready = s_axis_tready === 1'b1 && may_enter && !rst;
    assign m_axis_tready = eager != 0 || (withheld ? filled : sink_tready);
    assign sink_tvalid = m_axis_tvalid === 1'b1 && !withheld && !rst;
    // With `fill` or `sweep` there are tones for a top of any depth, and most tops need far fewer.
    assign enough = (fill != 0 && filled || sweep != 0 && resets >= sweep) && taken >= wanted;

    initial
        if ($value$plusargs("fill=%d", fill) + $value$plusargs("pause=%d", pause) + $value$plusargs("rest=%d", rest)
            + $value$plusargs("most=%d", most) + $value$plusargs("sweep=%d", sweep) + $value$plusargs("tones=%d", tones)
            + $value$plusargs("settle=%d", settle) + $value$plusargs("interval=%d", interval)
            + $value$plusargs("eager=%d", eager) + $value$plusargs("reset_clocks=%d", reset_clocks) != 10) $finish;

    always @(posedge clk) if (rst) begin
        closed_for <= interval == 0 ? 0 : reset_clocks;
        running <= 0;
        if (running) begin
            resets <= resets + 1;
            wanted <= taken + most + 2;
        end
    end else if (started) begin
        running <= 1;
        still <= accepted ? 0 : still + 1;
        if (accepted) begin
            taken <= taken + 1;
            closed_for <= rest != 0 && taken + 1 == tones / 2 && rest >= interval ? rest : interval - (interval != 0);
        end else if (closed_for != 0) closed_for <= closed_for - 1;
        if (filling && m_axis_tvalid) begin
            waited <= waited + 1;
            if (waited + 1 >= pause && still >= settle && !accepted) begin
                filled <= 1;
                wanted <= taken + tones;
                if (s_axis_tvalid) $fdisplay(record, "Q %0d", pending);
            end
        end
        if (delivered) released <= 1;
    end
