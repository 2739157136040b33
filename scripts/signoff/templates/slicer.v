// The index is a count of the thresholds that Z has reached, for any Z and any thresholds, sorted or not.
// A threshold is held between its nearest ancestors, as min(max(given, low), high). Z has reached that if it has
// reached both given and low, or high. For sorted thresholds, holding changes nothing.
{% import "delays.v" as delays %}
module proof ({{ delays.ports(module) }});
{{ delays.instance(module, module.latency) }}
    wire signed [{{ width }}:0] z = {{ delays.value(module, "z", frac) }};
    wire signed [{{ width }}:0] sign = {{ delays.value(module, "threshold_0", frac) }};
    wire signed [{{ width }}:0] size = z >= sign ? z : ~z & ~{{ 2 ** (frac - z_frac) - 1 }};
    wire low1 = 1, high1 = 0, active0 = 1;
{% for bit in range(1, bits) %}
    wire signed [1:0] active{{ bit }} = {{ delays.value(module, "active_%d" % bit, 0) }};
{% for node in range(2 ** (bit - 1), 2 ** bit) %}
    wire signed [{{ width }}:0] given{{ node }} = {{ delays.value(module, "threshold_%d" % node, frac) }};
    wire reached{{ node }} = size >= given{{ node }} && low{{ node }} || high{{ node }};
    wire low{{ 2 * node }} = low{{ node }}, high{{ 2 * node }} = reached{{ node }};
    wire low{{ 2 * node + 1 }} = reached{{ node }}, high{{ 2 * node + 1 }} = high{{ node }};
{% endfor %}
{% endfor %}
    wire [7:0] count = 0{% for node in range(1, 2 ** (bits - 1)) %} + reached{{ node }}{% endfor %};
    wire [{{ bits - 1 }}:0] level = z >= sign ? {{ 2 ** (bits - 1) }} + count : {{ 2 ** (bits - 1) - 1 }} - count;
    // A lower order keeps only the leading bits.
    wire [{{ bits - 1 }}:0] kept = { {% for bit in range(bits) %}active{{ bit }} != 0{{ "" if loop.last else ", " }}{% endfor %} };
    always @* assert (index == (level & kept));
endmodule
