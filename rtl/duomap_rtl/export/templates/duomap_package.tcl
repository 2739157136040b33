# Packages {{ prefix }}_top for Vivado's IP catalogue, with its two streams, its clock and its reset.
# NOT RUN: duomap's tests have no Vivado, and check this script only under tclsh.
#
#   vivado -mode batch -source vivado/{{ prefix }}_package.tcl -tclargs [PART [FOLDER]]
#
# Then add FOLDER to your project's IP repositories.

if {[llength $argv] > 2} {error "expected at most a part and a folder"}
set part [expr {[llength $argv] > 0 ? [lindex $argv 0] : "xc7k325tffg900-2"}]
set out [file normalize [expr {[llength $argv] > 1 ? [lindex $argv 1] : "{{ prefix }}_ip"}]]
set root [file dirname [file dirname [file normalize [info script]]]]
set constraints [file join $root vivado {{ prefix }}.xdc]
set sources {}
foreach name {
{% for source in sources %}
    {{ source }}
{% endfor %}
} {lappend sources [file normalize [file join $root $name]]}

create_project -force -part $part {{ prefix }}_packaging ${out}_project
add_files -norecurse $sources
add_files -fileset constrs_1 -norecurse [list $constraints]
# The core's own clock is for its out-of-context run alone. In your design it takes yours.
set_property USED_IN {synthesis implementation out_of_context} [get_files {{ prefix }}.xdc]
set_property top {{ prefix }}_top [current_fileset]
update_compile_order -fileset sources_1

ipx::package_project -root_dir $out -vendor duomap -library ip -taxonomy /UserIP -import_files -force
set core [ipx::current_core]
set_property name {{ prefix }} $core
set_property version {{ version.split(".")[:2] | join(".") }} $core
set_property display_name {{ prefix }}_top $core
set_property description {{ "{" ~ design.top.purpose ~ "}" }} $core

# Vivado guesses interfaces from the ports' names. Its guesses make way for these.
foreach guess [ipx::get_bus_interfaces -of_objects $core] {ipx::remove_bus_interface [get_property NAME $guess] $core}

proc add_interface {core name kind mode ports} {
    set bus [ipx::add_bus_interface $name $core]
    set_property bus_type_vlnv xilinx.com:$kind:1.0 $bus
    set_property abstraction_type_vlnv xilinx.com:${kind}_rtl:1.0 $bus
    set_property interface_mode $mode $bus
    foreach {logical physical} $ports {set_property physical_name $physical [ipx::add_port_map $logical $bus]}
    return $bus
}

foreach {side mode} {s_axis slave m_axis master} {
    set ports {}
    foreach signal {tdata tuser tlast tvalid tready} {lappend ports [string toupper $signal] ${side}_$signal}
    add_interface $core $side interface:axis $mode $ports
}
set reset [add_interface $core rst signal:reset slave {RST rst}]
set_property value ACTIVE_HIGH [ipx::add_bus_parameter POLARITY $reset]
set clock [add_interface $core clk signal:clock slave {CLK clk}]
set_property value s_axis:m_axis [ipx::add_bus_parameter ASSOCIATED_BUSIF $clock]
set_property value rst [ipx::add_bus_parameter ASSOCIATED_RESET $clock]

ipx::create_xgui_files $core
ipx::update_checksums $core
ipx::check_integrity $core
ipx::save_core $core
close_project
puts "Packaged {{ prefix }}_top in $out."
