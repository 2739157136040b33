// The top under test, as `dut`, on signals that have the names of {{ prefix }}_top's ports. Both benches include it.
// Define these macros on the command line for a top of your own:
//
//   {{ PREFIX }}_TOP=name                   its module
//   {{ PREFIX }}_PORT_CLK=name              its name for a port; likewise PORT_RST, PORT_S_AXIS_TDATA and the rest
//   {{ PREFIX }}_RESET_LOW                  its reset is active low
//   {{ PREFIX }}_NO_TUSER, {{ PREFIX }}_NO_TLAST    it has no such ports
{% if config.busy_port %}
//   {{ PREFIX }}_NO_BUSY                    likewise
{% endif %}
//   {{ PREFIX }}_MORE_PORTS=.scan_en(1'b0)  its other inputs
//   {{ PREFIX }}_LATENCY=n                  the most clocks that it takes, waiting in your own registers included
//   {{ PREFIX }}_CYCLES_PER_TONE=n          its interval at the highest order
//   {{ PREFIX }}_RESET_CLOCKS=n             the length of each reset, if 1 is too short
//   {{ PREFIX }}_LONGEST_PAUSE=n            the clocks of the long stall and the long idle, if not {{ longest_pause }}
`ifndef {{ PREFIX }}_TOP
`define {{ PREFIX }}_TOP {{ prefix }}_top
`endif
`ifndef {{ PREFIX }}_RESET_CLOCKS
`define {{ PREFIX }}_RESET_CLOCKS 1
`endif
`ifndef {{ PREFIX }}_LONGEST_PAUSE
`define {{ PREFIX }}_LONGEST_PAUSE {{ longest_pause }}
`endif
{% for port in ports %}
`ifndef {{ PREFIX }}_PORT_{{ port | upper }}
`define {{ PREFIX }}_PORT_{{ port | upper }} {{ port }}
`endif
{% endfor %}

localparam integer RESET_CLOCKS = `{{ PREFIX }}_RESET_CLOCKS, PAUSE = `{{ PREFIX }}_LONGEST_PAUSE;
`ifdef {{ PREFIX }}_NO_TUSER
localparam HAS_TUSER = 1'b0;
assign m_axis_tuser = 0;
`else
localparam HAS_TUSER = 1'b1;
`endif
`ifdef {{ PREFIX }}_NO_TLAST
localparam HAS_TLAST = 1'b0;
assign m_axis_tlast = 0;
`else
localparam HAS_TLAST = 1'b1;
`endif
{% if config.busy_port %}
`ifdef {{ PREFIX }}_NO_BUSY
localparam HAS_BUSY = 1'b0;
assign busy = 1;
`else
localparam HAS_BUSY = 1'b1;
`endif
{% endif %}

`{{ PREFIX }}_TOP dut (
`ifdef {{ PREFIX }}_MORE_PORTS
    `{{ PREFIX }}_MORE_PORTS,
`endif
`ifdef {{ PREFIX }}_RESET_LOW
    .`{{ PREFIX }}_PORT_RST(!rst),
`else
    .`{{ PREFIX }}_PORT_RST(rst),
`endif
{% for port in ports if port not in ("clk", "rst") %}
{% set optional = port.split("_")[-1] | upper if port.split("_")[-1] in ("tuser", "tlast", "busy") else "" %}
{% if optional %}
`ifndef {{ PREFIX }}_NO_{{ optional }}
{% endif %}
    .`{{ PREFIX }}_PORT_{{ port | upper }}({{ port }}),
{% if optional %}
`endif
{% endif %}
{% endfor %}
    .`{{ PREFIX }}_PORT_CLK(dut_clk)
);
