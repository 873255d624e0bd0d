"""An interval or a rectangle, in compact fourth-order differences.

`discretization` is the way in. An `axis` has the operators and their modes, and a `mesh` is two axes. Inputs
are read (`features`, `sampling`) and become `loads`. The `response` solves each mode alone (`resolvents`),
and `probes` read it. `electrodes` has the cable's closed forms, and `comparison` the error estimate's second
mesh.
"""
