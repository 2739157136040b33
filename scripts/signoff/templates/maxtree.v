// After a reset, one pass at the highest order: each LLR is the best metric with a 1 less the best with a 0.
{% import "delays.v" as delays %}
module proof ({{ delays.ports(module) }});
{{ delays.instance(module, age + 1) }}
    wire started = rst_at{{ age + 1 }} && valid_at{{ age }} && order_at{{ age - module.port("order").time }} == {{ bits - 1 }}
        {%- for clock in range(1, age + 1) %} && !rst_at{{ clock }}{% endfor %}
        {%- for clock in range(age) %} && !valid_at{{ clock }}{% endfor %};

    function signed [11:0] larger(input signed [11:0] a, input signed [11:0] b);
        larger = a > b ? a : b;
    endfunction

{% for slot, sides in candidates.items() %}
{% for side in sides %}
    wire signed [11:0] best{{ loop.index0 }}_{{ slot }} = {% for port, beat in side %}larger($signed({{ port }}_at{{ age - beat }}), {% endfor %}-2048{{ ")" * side | length }};
{% endfor %}
    wire signed [11:0] own_{{ slot }} = extrinsic_at{{ age - module.port("extrinsic").time }} ? $signed(prior_{{ slot }}_at{{ age - module.port("prior").time }}) : 0;
    wire signed [11:0] exact_{{ slot }} = best1_{{ slot }} - best0_{{ slot }} - own_{{ slot }};
    wire signed [11:0] clipped_{{ slot }} = larger(-larger(-exact_{{ slot }}, -{{ llr.max_code }}), {{ llr.min_code }});
    always @* assert (!started || done && $signed(llr_{{ slot }}) == clipped_{{ slot }});
{% endfor %}
endmodule
