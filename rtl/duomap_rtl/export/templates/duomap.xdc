{% set outside = "%.3f" % (margin * period) %}
# Constraints for {{ prefix }}_top as a block of its own, in Vivado. NOT RUN: duomap's tests have no Vivado.
# There is one clock, and no false or multicycle path. rst is synchronous, and is timed like any other input.
# Inside your design, your own clock takes the place of all this.

create_clock -name clk -period {{ period }} [get_ports clk]
set_input_delay -clock clk {{ outside }} [get_ports {rst s_axis_tdata* s_axis_tuser* s_axis_tlast s_axis_tvalid m_axis_tready}]
set_output_delay -clock clk {{ outside }} [get_ports {s_axis_tready m_axis_tdata* m_axis_tuser* m_axis_tlast m_axis_tvalid{{ " busy" if config.busy_port }}}]
