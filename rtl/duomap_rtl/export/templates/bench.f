+incdir+include
+incdir+vectors
{% include "duomap.f" %}
bench/{{ prefix }}_tb.v
