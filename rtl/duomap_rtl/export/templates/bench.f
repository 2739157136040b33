+incdir+include
+incdir+vectors
+define+{{ PREFIX }}_ASSERTIONS
{% include "duomap.f" %}
bench/{{ prefix }}_tb.v
