+incdir+include
+incdir+vectors
+define+{{ config.prefix | upper }}_ASSERTIONS
{% include "duomap.f" %}
bench/{{ prefix }}_tb.v
