# Constraints for {{ prefix }}_top. There is one clock, and no false or multicycle path.
# rst is synchronous, and is timed like any other input.

# Times here are in ns, whatever the library's unit. OpenSTA has to be told apart, and stays in ns afterwards.
# Some tools only check set_units against the library. If yours objects, give both it and the period in that unit.
if {[llength [info commands set_cmd_units]]} {set_cmd_units -time ns}
set_units -time ns
set period {{ period }}
# The part of the period that is left to the logic outside each port.
set outside [expr {{ '{' }}{{ margin }} * $period}]

create_clock -name clk -period $period [get_ports clk]
set_input_delay -clock clk $outside [get_ports {rst s_axis_tdata* s_axis_tuser* s_axis_tlast s_axis_tvalid m_axis_tready}]
set_output_delay -clock clk $outside [get_ports {s_axis_tready m_axis_tdata* m_axis_tuser* m_axis_tlast m_axis_tvalid}]
{% if config.busy_port %}

# busy follows rst and s_axis_tvalid in the same clock. A clock gate sees the edge before the registers do, so add
# the latency of the clock tree behind your gate.
set_output_delay -clock clk $outside [get_ports busy]
{% endif %}
