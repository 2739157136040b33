# Prints the slowest path into each register of each module: a "path" line with its slack, then its pins.
# Times are in seconds. `top`, `period` and `margin` are set before this script.
read_liberty cells.lib
set_cmd_units -time ns
read_verilog netlist.v
link_design $top
if {[llength [get_ports -quiet clk]]} {
    create_clock -name clk -period $period [get_ports clk]
} else {
    create_clock -name clk -period $period
}
foreach port [all_inputs] {
    if {[get_full_name $port] != "clk"} { set_input_delay -clock clk $margin $port }
}
set_output_delay -clock clk 0 [all_outputs]

proc module_of {pin} {
    if {[$pin is_top_level_port]} { return $::top }
    return [get_name [[[$pin instance] parent] cell]]
}

foreach end [find_timing_paths -path_delay max -group_count $count -endpoint_count 1 -sort_by_slack] {
    set last [[$end path] pin]
    set register "[module_of $last] [regsub {_reg[0-9]+$} [get_name [$last instance]] {}]"
    if {[info exists seen($register)]} continue
    set seen($register) 1
    puts "path [$end slack]"
    foreach point [get_property $end points] {
        set pin [$point pin]
        puts "pin [get_full_name $pin] [module_of $pin] [$point arrival]"
    }
}
puts "finished"
