// One stage, with its inputs and its outputs each gathered in a vector, so that a clock costs cocotb two accesses.
`timescale 1ns/10ps

module duomap_bench;
    reg clk /* verilator public_flat_rw */;
    reg [`IN_BITS-1:0] driven /* verilator public_flat_rw */;
    wire [`OUT_BITS-1:0] observed /* verilator public_flat_rw */;

`ifdef WAVES
    initial begin
        $dumpfile("waves.vcd");
        $dumpvars(0, duomap_bench);
    end
`endif

    // INSTANCE
endmodule
