// Every test of {{ prefix }}_top, in Verilog-2005. Run it from the folder that holds vectors/ and tests/.
//
// A test sends its stimulus.hex, compares each result with its expected.hex, and writes the results to NAME.out.hex.
// +test=NAME runs one alone. {{ prefix }}_dut.vh says how to put a top of your own in the detector's place, and
// {{ PREFIX }}_IGNORE_OVERFLOW leaves the flag out. verdict.txt starts with PASS only once every test has passed.
// A line that starts with NOT REACHED names an aim that a test has missed.
`timescale 1ns/10ps
`include "{{ prefix }}.vh"

module {{ prefix }}_tb;
    `include "{{ sizes_header }}"
    localparam integer IN = `{{ PREFIX }}_IN_BITS, OUT = `{{ PREFIX }}_OUT_BITS, USER = `{{ PREFIX }}_USER_BITS;
    localparam integer CYCLES = `{{ PREFIX }}_CYCLES_PER_TONE, LATENCY = `{{ PREFIX }}_LATENCY;
    // What a top of your own has over the detector.
    localparam integer SLACK = LATENCY > {{ latency }} ? LATENCY - {{ latency }} : 0;
    localparam integer MAX_REPORTS = 10, MAX_RESETS = 40, SPARES = 8, MAX_INSIDE = 8192;
    // The rest of s_axis_tdata is padding, and gets random bits.
    localparam integer USED = {{ layouts.IN.used_bits }};
`ifdef {{ PREFIX }}_IGNORE_OVERFLOW
    localparam [OUT-1:0] COMPARED = ~({{ '{{' }}(OUT-1){1'b0{{ '}}' }}, 1'b1} << `{{ PREFIX }}_OUT_{{ layouts.OUT.fields[-1].name | upper }}_LSB);
`else
    localparam [OUT-1:0] COMPARED = {OUT{1'b1}};
`endif

    reg clk = 0, rst = 1;
    reg [IN-1:0] s_axis_tdata = 0;
    reg [USER-1:0] s_axis_tuser = 0;
    reg s_axis_tlast = 0, s_axis_tvalid = 0, m_axis_tready = 0;
    wire [OUT-1:0] m_axis_tdata;
    wire [USER-1:0] m_axis_tuser;
    wire m_axis_tlast, m_axis_tvalid, s_axis_tready;

    // The traffic of the test under way; see `start`.
    integer tones, idle, stall, spell, hold, life, sweep, lull, gate = 0, fill, pause, rest, most;
{% if config.busy_port %}

    // A clock gate that busy drives: a latch that is open while the clock is low, and an AND.
    wire busy;
    reg enable = 1;
    /* verilator lint_off LATCH */
    always @* if (!clk) enable = busy || gate == 0;
    /* verilator lint_on LATCH */
    wire dut_clk = clk & enable;
{% else %}
    wire dut_clk = clk;
{% endif %}

    `include "{{ prefix }}_dut.vh"

    reg [8*16-1:0] only = 0, name;
    integer stimulus_file, expected_file, output_file, verdict_file;
    integer test = 0, passed = 0, first = 0, total = 0, clock, moved, loaded, sent, received, mismatches, resets, stopped;
    integer first_sent, source_left, sink_left, life_left, burst_left, lull_left;
    integer stored, rest_left, waited, full_resets, reset_for = 0, missed = 0;
    reg running = 0, failed = 0, stalled, paused, full_rate, filling, was_full;
    reg [IN-1:0] padded;
    reg [31:0] noise = 1;
    reg [IN+OUT+31:0] word;  // wider than either port, so that surplus digits show
    reg [OUT+USER:0] shown, held, wanted;

    // The tones that have been read and have not come out. A reset drops them, and they are sent again.
    reg [IN-1:0] stimulus[0:MAX_INSIDE-1];
    reg [OUT-1:0] expected[0:MAX_INSIDE-1];
    reg [USER:0] side[0:MAX_INSIDE-1];
    integer sent_at[0:MAX_INSIDE-1];

    // A number below `bound`. Simulators differ in $random, and this gives one run in all of them.
    task draw(input integer bound, output integer number);
        begin
            noise = noise * 32'd1664525 + 32'd1013904223;
            number = {8'd0, noise[31:8]} % bound;
        end
    endtask

    // The length of a pause or a run. Short ones are the most common.
    task draw_spell(output integer clocks);
        begin
            draw(spell, clocks);
            draw(1 << clocks, clocks);
            clocks = clocks + 1;
        end
    endtask

    // Some simulators exit with 0 whatever happens, so verdict.txt is what counts.
    task conclude;
        begin
            verdict_file = $fopen("verdict.txt", "w");
            if (failed) $fdisplay(verdict_file, "FAIL: test %0s", name);
            else $fdisplay(verdict_file, "PASS: %0d tones, and %0d more in %0d other tests", first, total - first, passed - 1);
            if (missed != 0) $fdisplay(verdict_file, "NOT REACHED: %0d of the tests' aims; see the log", missed);
            $fclose(verdict_file);
            if (failed) $display("FAIL: test %0s", name);
            else $display("PASS: %0d tones, and %0d more in %0d other tests", first, total - first, passed - 1);
            if (running) $fclose(output_file);
            running = 0;
            test = -1;
`ifdef __ICARUS__
            if (failed) $fatal;
`elsif VERILATOR
            if (failed) $fatal;
`endif
            $finish;
        end
    endtask

    task fail(input [8*64-1:0] what);
        begin
            if (!failed) $display("FAIL: tone %0d, clock %0d: %0s", received, clock, what);
            failed = 1;
        end
    endtask

    task aim(input reached, input [8*32-1:0] what);
        if (!reached) begin
            $display("NOT REACHED by %0s: %0s", name, what);
            missed = missed + 1;
        end
    endtask

    task read_word(input integer file, input [8*12-1:0] file_name, input integer bits);
        integer found;
        begin
            found = $fscanf(file, "%h", word);
            if (found != 1 || (word >> bits) !== 0 || (word ^ word) !== 0) begin
                $display("FAIL: line %0d of %0s is missing, or is no %0d-bit word", loaded + 1, file_name, bits);
                failed = 1;
            end
        end
    endtask

    // idle, stall  the percentage of spells for which the source, or the sink, pauses
    // spell        a spell lasts up to 2**(spell - 1) clocks
    // hold         if not 0, the sink waits for tvalid, then so many clocks more, and takes a few tones
    // life         if not 0, a reset comes after up to so many clocks, again and again
    // sweep        if not 0, there are just so many resets: the first after `life` clocks, each next one later
    // lull         if not 0, the source sends a few tones, and waits until they are out and up to so much longer
    // gate         if 1, the clock comes through the gate
    // fill         if not 0, the first result is refused until the input stops, or so many tones are inside
    // pause        and it is refused for at least so many clocks
    // rest         if not 0, the source is idle for so many clocks after half of the tones
    // most         if not 0, the source waits while so many tones are inside, so that no FIFO swallows them all
    task start(input [8*16-1:0] its_name, input integer count, input integer its_idle,
               input integer its_stall, input integer its_spell, input integer its_hold, input integer its_life,
               input integer its_sweep, input integer its_lull, input integer its_gate, input integer its_fill,
               input integer its_pause, input integer its_rest, input integer its_most);
        begin
            {name, tones, idle, stall, spell} = {its_name, count, its_idle, its_stall, its_spell};
            {sweep, lull, gate} = {its_sweep, its_lull, its_gate};
            {stored, fill, pause, rest} = {count, its_fill, its_pause, its_rest};
            most = its_most == 0 ? 0 : its_most + SLACK;
            hold = its_hold == 0 ? 0 : its_hold + 2 * SLACK;
            if (hold > pause / 2 + 4) hold = pause / 2 + 4;
            life = its_life == 0 ? 0 : its_life + (its_sweep == 0 ? 2 * SLACK : SLACK);
            full_rate = idle + stall + hold + life + lull + rest == 0;
            {clock, moved, loaded, sent, received, mismatches, resets, stopped} = 0;
            {source_left, sink_left, life_left, lull_left, stalled, paused} = 0;
            {rest_left, waited, full_resets, was_full} = 0;
            filling = fill != 0;
            burst_left = 1;
            noise = test;
            running = stimulus_file != 0 && expected_file != 0 && output_file != 0;
            if (!running) fail("cannot open the test's files from this directory");
        end
    endtask

    task start_next;
        while (!running && !failed && test >= 0) begin
            test = test + 1;
            case (test)
{% for each in tests %}
                {{ loop.index }}: if ({{ "HAS_BUSY && " if each.traffic.gate }}(only == 0 || only == "{{ each.name }}")) begin
                    stimulus_file = $fopen("{{ each.folder }}/stimulus.hex", "r");
                    expected_file = $fopen("{{ each.folder }}/expected.hex", "r");
                    output_file = $fopen("{{ each.name }}.out.hex", "w");
                    start("{{ each.name }}", {{ each.tones }}, {{ each.arguments }});
                end
{% endfor %}
                default: begin
                    if (passed == 0) begin
                        name = only;
                        fail("there is no test of that name");
                    end
                    conclude;
                end
            endcase
        end
    endtask

    task finish_test;
        begin
            if ($fscanf(stimulus_file, "%h", word) == 1) fail("stimulus.hex has more words than the test");
            if ($fscanf(expected_file, "%h", word) == 1) fail("expected.hex has more words than the test");
            if (mismatches != 0) fail("the test has had wrong results");
            if (gate != 0 && stopped == 0) fail("busy stays high with no tone inside");
            if (!failed) begin
                if (fill != 0) aim(was_full, "a full queue");
                if (life != 0) aim(full_resets != 0, "a reset with tones inside");
                if (sweep != 0) aim(full_resets == sweep, "a reset in every phase");
                $display("%0s: %0d tones, %0d resets", name, received, resets);
                $fclose(stimulus_file);
                $fclose(expected_file);
                $fclose(output_file);
                if (passed == 0) first = received;
                passed = passed + 1;
                total = total + received;
                running = 0;
            end
        end
    endtask

    task source;
        integer number, place;
        begin
            if (s_axis_tvalid && s_axis_tready) begin
                if (full_rate && sent > 0 && clock - sent_at[(sent-1)%MAX_INSIDE] > CYCLES + SLACK)
                    fail("a tone was taken later than CYCLES_PER_TONE allows");
                if (sent == 0) first_sent = clock;
                if (full_rate && clock - first_sent > sent * CYCLES + SLACK)
                    fail("the tones are taken at a lower rate than CYCLES_PER_TONE");
                sent_at[sent%MAX_INSIDE] = clock;
                sent = sent + 1;
                moved = clock;
                if (sent == tones / 2) rest_left = rest;
                // The test goes on past its set for as long as the top takes tones, and a little longer.
                if (filling && tones < sent + SPARES) tones = sent + SPARES;
            end
            if (source_left == 0) begin
                draw(100, number);
                paused = number < idle;
                draw_spell(source_left);
            end
            source_left = source_left - 1;
            if (burst_left == 0 && !s_axis_tvalid && received == sent) begin
                if (lull_left == 0) draw(4, burst_left);
                else lull_left = lull_left - 1;
            end
            if (!s_axis_tvalid || s_axis_tready) begin
                if (sent < tones && sent - received < (filling ? fill : most != 0 && most < MAX_INSIDE ? most : MAX_INSIDE)
                    && !paused && burst_left > 0 && rest_left == 0) begin
                    if (lull != 0) begin
                        burst_left = burst_left - 1;
                        draw(lull, lull_left);
                    end
                    if (sent >= stored) begin
                        draw(stored, number);
                        stimulus[sent%MAX_INSIDE] = stimulus[number];
                        expected[sent%MAX_INSIDE] = expected[number];
                    end else if (sent == loaded) begin
                        read_word(stimulus_file, "stimulus.hex", IN);
                        stimulus[sent%MAX_INSIDE] = word[IN-1:0];
                        read_word(expected_file, "expected.hex", OUT);
                        expected[sent%MAX_INSIDE] = word[OUT-1:0];
                        loaded = loaded + 1;
                    end
                    for (place = 0; place <= USER; place = place + 1) begin
                        draw(256, number);
                        word[place] = number[7];
                    end
                    side[sent%MAX_INSIDE] = word[USER:0];
                    padded = stimulus[sent%MAX_INSIDE];
                    for (place = USED; place < IN; place = place + 1) begin
                        draw(256, number);
                        padded[place] = number[7];
                    end
                    {s_axis_tvalid, s_axis_tdata, s_axis_tuser, s_axis_tlast} <= {1'b1, padded, word[USER:0]};
                end else begin
                    {s_axis_tvalid, s_axis_tdata, s_axis_tuser, s_axis_tlast} <= {1'b0, ~s_axis_tdata, ~s_axis_tuser, ~s_axis_tlast};
                end
            end
            if (rest_left != 0) rest_left = rest_left - 1;
        end
    endtask

    task sink;
        integer number;
        begin
            shown = {m_axis_tdata & COMPARED, m_axis_tuser, m_axis_tlast};
            if (stalled && !m_axis_tvalid) fail("the result was withdrawn before it was taken");
            if (stalled && m_axis_tvalid && shown !== held) fail("the result changed before it was taken");
            if (m_axis_tvalid && received >= sent) begin
                fail("a result came that no tone asked for");
            end else if (m_axis_tvalid) begin
                if (full_rate && !stalled && clock - sent_at[received%MAX_INSIDE] > LATENCY)
                    fail("the result came later than LATENCY allows");
                if (m_axis_tready) begin
                    wanted = {expected[received%MAX_INSIDE] & COMPARED, side[received%MAX_INSIDE] & {{ '{{' }}USER{HAS_TUSER{{ '}}' }}, HAS_TLAST}};
                    if (shown !== wanted) begin
                        if (mismatches < MAX_REPORTS)
                            $display("tone %0d (line %0d), tdata and {tuser, tlast}:\n  got      %h %h\n  expected %h %h",
                                     received, received + 1, shown[USER+1+:OUT], shown[USER:0], wanted[USER+1+:OUT], wanted[USER:0]);
                        mismatches = mismatches + 1;
                    end
                    if (received < stored) $fdisplay(output_file, "%h", shown[USER+1+:OUT]);
                    received = received + 1;
                    moved = clock;
                end
            end
            stalled = m_axis_tvalid && !m_axis_tready;
            held = shown;
            if (filling) begin
                if (m_axis_tvalid) waited = waited + 1;
                if (waited >= pause && clock - moved >= 2 * (LATENCY + CYCLES)) begin
                    {filling, was_full, moved} = {1'b0, s_axis_tvalid, clock};
                    m_axis_tready <= 1;
                end
                sink_left = 1;
            end else if (sink_left == 0 && hold == 0) begin
                draw(100, number);
                m_axis_tready <= number >= stall;
                draw_spell(sink_left);
            end else if (sink_left == 0) begin
                m_axis_tready <= !m_axis_tready;
                draw(hold / 4, number);
                sink_left = m_axis_tready ? hold : number + 1;
            end
            if (hold == 0 || m_axis_tready || m_axis_tvalid) sink_left = sink_left - 1;
        end
    endtask

    // The last tones are left alone, to show that the detector works afterwards.
    task plan_reset;
        begin
            if (life_left == 0) begin
                draw(life, life_left);
                life_left = sweep != 0 ? life + resets : life_left + 2;
            end
            life_left = life_left - 1;
            if (life_left == 0 && (sweep != 0 ? resets < sweep : resets < MAX_RESETS && loaded < tones * 3 / 4)) begin
                rst <= 1;
                resets = resets + 1;
                if (sent > received) full_resets = full_resets + 1;
            end
        end
    endtask

    initial begin
        verdict_file = $fopen("verdict.txt", "w");
        $fdisplay(verdict_file, "FAIL: the bench did not finish");
        $fclose(verdict_file);
        if (!$value$plusargs("test=%s", only)) only = 0;
        name = "vectors";
        if ({{ PREFIX }}_IN_BITS != IN || {{ PREFIX }}_OUT_BITS != OUT) fail("the vectors were made for another configuration");
        forever #5 clk = !clk;
    end

    always @(posedge clk) if (test >= 0) begin
        if (!running) begin
            start_next;
            {rst, s_axis_tvalid, m_axis_tready} <= 3'b100;
        end else if (rst) begin
            reset_for = (reset_for + 1) % RESET_CLOCKS;
            {rst, s_axis_tvalid} <= {reset_for != 0, 1'b0};
            sent = received;
            stalled = 0;
            moved = clock;
        end else begin
            clock = clock + 1;
            if (^{s_axis_tready, m_axis_tvalid} === 1'bx) fail("a handshake is unknown");
{% if config.busy_port %}
            if (!busy) stopped = stopped + 1;
{% endif %}
            source;
            sink;
            if (life != 0) plan_reset;
            if (received < tones && clock - moved > 500 + 4 * LATENCY + 2 * hold + lull + rest + (filling ? pause : 0) + (16 << spell))
                fail("no result has come for this tone");
            if (received == tones && clock - moved > 2 * LATENCY) finish_test;
        end
        if (failed) conclude;
    end
endmodule
