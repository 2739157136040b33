+incdir+include
{% include "duomap.f" %}
sv/{{ prefix }}_pkg.sv
sv/{{ prefix }}_checker.sv
bench/{{ prefix }}_random_tb.sv
