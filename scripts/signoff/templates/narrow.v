// The code is the exact value rounded by the mode's definition and then limited, for every exact value.
module proof (input [{{ exact.width - 1 }}:0] value);
    wire [{{ form.width - 1 }}:0] code;
    wire saturated;
    duomap_{{ module.name }} dut (.value(value), .code(code), .saturated(saturated));

    wire signed [63:0] exact = $signed(value), step = 64'sd1 << {{ exact.frac - form.frac }};
    wire signed [63:0] below = exact >>> {{ exact.frac - form.frac }}, rest = exact & (step - 1);
    wire signed [63:0] top = 64'sd{{ form.max_code }}, bottom = -64'sd{{ -form.min_code }};
    wire up = {{ {
        "floor": "0",
        "half_up": "2 * rest >= step",
        "half_even": "2 * rest > step || 2 * rest == step && below[0]",
        "toward_zero": "exact < 0 && rest != 0",
    }[form.rounding] }};
    wire signed [63:0] rounded = up ? below + 1 : below;
    wire signed [63:0] limited = rounded > top ? top : rounded < bottom ? bottom : rounded;
    always @* assert (code == limited[{{ form.width - 1 }}:0] && saturated == (limited != rounded));
endmodule
