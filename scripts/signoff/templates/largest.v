// The output is one of the inputs, and none is larger.
{% import "delays.v" as delays %}
module proof ({{ delays.ports(module) }});
{{ delays.instance(module, module.latency) }}
{% set etas = module.inputs | selectattr("group", "eq", "eta") | list %}
    always @* begin
        assert (0{% for port in etas %} || best == {{ port.name }}_at{{ module.latency }}{% endfor %});
{% for port in etas %}
        assert ($signed(best) >= $signed({{ port.name }}_at{{ module.latency }}));
{% endfor %}
    end
endmodule
