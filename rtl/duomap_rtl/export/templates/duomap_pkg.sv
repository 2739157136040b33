// The bit-true model of {{ prefix }}_top, through DPI-C. Compile c/{{ prefix }}_model.c with it.
`timescale 1ns/10ps

package {{ prefix }}_pkg;
    localparam int IN_BITS = {{ layouts.IN.width }}, OUT_BITS = {{ layouts.OUT.width }}, USER_BITS = {{ config.user_bits }};
    // With both layers at the highest order. Lower orders take no longer.
    localparam int CYCLES_PER_TONE = {{ config.cycles_per_tone }}, LATENCY = {{ latency }};

    import "DPI-C" function void {{ prefix }}_model(
        input byte unsigned in[IN_BITS/8],
        output byte unsigned out[OUT_BITS/8]
    );

    // The m_axis_tdata that the detector gives for an s_axis_tdata.
    function automatic bit [OUT_BITS-1:0] predict(input bit [IN_BITS-1:0] tdata);
        byte unsigned in[IN_BITS/8], out[OUT_BITS/8];
        bit [OUT_BITS-1:0] result;
        foreach (in[n]) in[n] = tdata[8*n+:8];
        {{ prefix }}_model(in, out);
        foreach (out[n]) result[8*n+:8] = out[n];
        return result;
    endfunction
endpackage
