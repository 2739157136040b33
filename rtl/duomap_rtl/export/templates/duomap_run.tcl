# Synthesises, places and routes {{ prefix }}_top out of context, and prints its utilisation and slack.
# NOT RUN: duomap's tests have no Vivado, and check this script only under tclsh.
#
#   vivado -mode batch -source vivado/{{ prefix }}_run.tcl -tclargs [PART [FOLDER]]
#
# The reports go to FOLDER. The exit status is 1 if the clock of {{ period }} ns is missed.

if {[llength $argv] > 2} {error "expected at most a part and a folder"}
set part [expr {[llength $argv] > 0 ? [lindex $argv 0] : "xc7k325tffg900-2"}]
set out [file normalize [expr {[llength $argv] > 1 ? [lindex $argv 1] : "{{ prefix }}_run"}]]
set root [file dirname [file dirname [file normalize [info script]]]]
set constraints [file join $root vivado {{ prefix }}.xdc]
set sources {}
foreach name {
{% for source in sources %}
    {{ source }}
{% endfor %}
} {lappend sources [file normalize [file join $root $name]]}

file mkdir $out
read_verilog $sources
read_xdc -mode out_of_context [list $constraints]
synth_design -top {{ prefix }}_top -part $part -mode out_of_context
opt_design
place_design
phys_opt_design
route_design

write_checkpoint -force [file join $out routed.dcp]
report_utilization -file [file join $out utilisation.txt]
report_timing_summary -file [file join $out timing.txt]
puts [report_utilization -return_string]

set slack [get_property SLACK [get_timing_paths -setup -max_paths 1]]
if {![string is double -strict $slack]} {error "no path is timed, so the constraints were not applied"}
puts "Worst set-up slack on $part: $slack ns, at a period of {{ period }} ns."
if {$slack < 0} {exit 1}
