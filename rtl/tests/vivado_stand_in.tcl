# For test_vivado.py: runs a script, and prints each call of a command that only Vivado has.
set slack $env(SLACK)
proc unknown {command args} {
    puts "CALL\t$command\t[join $args \t]"
    if {$command in {read_verilog read_xdc add_files}} {
        foreach file [lindex $args end] {
            if {![file isfile $file]} {error "no file $file"}
            puts "FILE\t$file"
        }
    }
    if {$command eq "get_property" && [lindex $args 0] eq "SLACK"} {return $::slack}
    if {$command eq "get_ports"} {return [lindex $args 0]}
    return "$command/[lindex $args 0]"
}
set argv [lassign $argv script]
source $script
