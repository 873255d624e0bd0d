"""What both the tests and the benchmarks judge the product with. It is not shipped.

`references` has solutions by methods that share no code with the solver. `audit` and `trials` hold error
estimates and intervals against the truth. `services` and `problems` start real services and give them work.
"""
