// The checker at work. This bench knows no expected value: it only makes random traffic, stalls and resets.
// It starts with a long stall, which lasts until the input stops, and a long idle.
// Its tones are those of vectors/stimulus.hex with a few bits flipped. +tones=N sets how many are checked.
// The macros of {{ prefix }}_dut.vh put a top of your own in the detector's place.
`timescale 1ns/10ps
`include "{{ prefix }}.vh"

module {{ prefix }}_random_tb;
    import {{ prefix }}_pkg::*;

    logic clk = 0, rst = 1;
    logic [IN_BITS-1:0] s_axis_tdata = 0;
    logic [OUT_BITS-1:0] m_axis_tdata;
    logic [USER_BITS-1:0] s_axis_tuser = 0, m_axis_tuser;
    logic s_axis_tlast = 0, s_axis_tvalid = 0, s_axis_tready;
    logic m_axis_tlast, m_axis_tvalid, m_axis_tready = 0;
{% if config.busy_port %}
    logic busy;
{% endif %}

    wire dut_clk = clk;

    `include "{{ prefix }}_dut.vh"

    bind {{ prefix }}_random_tb {{ prefix }}_checker #(
        .LATENCY(`{{ PREFIX }}_LATENCY),
        .CYCLES_PER_TONE(`{{ PREFIX }}_CYCLES_PER_TONE),
        .CHECK_TUSER(HAS_TUSER),
        .CHECK_TLAST(HAS_TLAST),
        .RESET_CLOCKS(RESET_CLOCKS)
    ) check (.*);

    // Each side's eagerness is drawn again after this many clocks.
    localparam int SPELL = 2 * `{{ PREFIX }}_LATENCY;

    logic [IN_BITS-1:0] words[$];
    longint tones = 1000;
    int clock = 0, offers = 100, takes = 100;
    // `spent` counts the clocks of the stall or the idle, and `still` those since a tone went in.
    enum {STALL, IDLE, RANDOM} phase = STALL;
    int spent = 0, still = 0, taken = 0, reset_for = 1;

    function automatic bit chance(input int percent);
        return $urandom_range(99) < percent;
    endfunction

    function automatic int eagerness();
        return chance(40) ? 100 : chance(30) ? 0 : $urandom_range(100);
    endfunction

    task automatic draw_tone();
        logic [IN_BITS-1:0] word = words[$urandom_range(words.size() - 1)];
        repeat ($urandom_range(4)) word ^= IN_BITS'(1) << $urandom_range(IN_BITS - 1);
        for (int place = {{ layouts.IN.used_bits }}; place < IN_BITS; place++) word[place] = chance(50);
        s_axis_tdata <= word;
        s_axis_tuser <= USER_BITS'({8{$urandom}});
        s_axis_tlast <= chance(50);
    endtask

    // Some simulators exit with 0 whatever happens, so verdict.txt is what counts.
    function automatic void conclude(input string verdict);
        int file = $fopen("verdict.txt", "w");
        $fdisplay(file, "%s", verdict);
        $fclose(file);
    endfunction

    initial begin
        automatic int file = $fopen("vectors/stimulus.hex", "r");
        logic [IN_BITS-1:0] word;
        conclude("FAIL: the bench did not finish");
        if (file != 0) while ($fscanf(file, "%h", word) == 1) words.push_back(word);
        if (words.size() == 0) $fatal(1, "FAIL: cannot read vectors/stimulus.hex from this directory");
        void'($value$plusargs("tones=%d", tones));
        while ((check.checked < tones || phase != RANDOM) && check.errors == 0) #5 clk = !clk;
        if (check.errors != 0) begin
            $fatal(1, "FAIL: the checker found a fault");
        end else if (check.checked > 0) begin
            $display("PASS: %0d tones", check.checked);
            conclude($sformatf("PASS: %0d tones", check.checked));
        end
        $finish;
    end

    wire goes_in = s_axis_tvalid && s_axis_tready && !rst;

    always @(posedge clk) begin
        automatic bit stalls = phase == STALL, offering = phase == RANDOM ? chance(offers) : stalls && taken < {{ max_held }};
        clock <= clock + 1;
        if (clock % SPELL == 0) {offers, takes} <= {eagerness(), eagerness()};
        still <= goes_in ? 0 : still + 1;
        if (goes_in) taken <= taken + 1;
        if (stalls && m_axis_tvalid && !rst) begin
            spent <= spent + 1;
            if (spent + 1 >= PAUSE && still >= SPELL) begin
                if (!s_axis_tvalid) $display("NOT REACHED: a full queue");
                stalls = 0;
                phase <= IDLE;
                spent <= 0;
            end
        end
        // The idle lasts until the first tone after it has come out, so that no reset hides what it has done.
        if (phase == IDLE) begin
            if (!s_axis_tvalid) spent <= spent + 1;
            offering = !s_axis_tvalid && spent + 1 == PAUSE;
            if (spent >= PAUSE && !s_axis_tvalid && check.checked == longint'(taken)) phase <= RANDOM;
        end
        reset_for <= rst ? reset_for + 1 : 1;
        if (rst) rst <= reset_for < RESET_CLOCKS || chance(50);
        else rst <= phase == RANDOM && $urandom_range(10 * SPELL) == 0;
        m_axis_tready <= phase == RANDOM ? chance(takes) : !stalls;
        if (rst) begin
            s_axis_tvalid <= 0;
        end else if (!s_axis_tvalid || s_axis_tready) begin
            s_axis_tvalid <= offering;
            draw_tone();
        end
    end
endmodule
