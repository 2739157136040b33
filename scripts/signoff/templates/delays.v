{# An input for each port, and copies name_at1, name_at2 ... that are so many clocks old. #}
{% macro ports(module) %}input clk{% for port in module.inputs if port.name != "clk" %}, input [{{ port.span.width - 1 }}:0] {{ port.name }}_at0{% endfor %}{% endmacro %}

{% macro instance(module, clocks) %}
{% for port in module.inputs if port.name != "clk" %}
{% for age in range(1, clocks + 1) %}
    reg [{{ port.span.width - 1 }}:0] {{ port.name }}_at{{ age }};
    always @(posedge clk) {{ port.name }}_at{{ age }} <= {{ port.name }}_at{{ age - 1 }};
{% endfor %}
{% endfor %}
{% for port in module.ported_outputs %}
    wire [{{ port.span.width - 1 }}:0] {{ port.name }};
{% endfor %}
    duomap_{{ module.name }} dut (
{% for port in module.inputs %}
        .{{ port.name }}({{ port.name }}{{ "" if port.name == "clk" else "_at0" }}),
{% endfor %}
{% for port in module.ported_outputs %}
        .{{ port.name }}({{ port.name }}){{ "" if loop.last else "," }}
{% endfor %}
    );
{% endmacro %}

{# A port's value as a number, on the clock that belongs to the present output. #}
{% macro value(module, name, frac) %}{% set port = module.inputs | selectattr("name", "eq", name) | first %}
($signed({{ "" if port.span.signed else "{1'b0, " }}{{ name }}_at{{ module.latency - port.time }}{{ "" if port.span.signed else "}" }}) <<< {{ frac - port.span.frac }}){% endmacro %}
