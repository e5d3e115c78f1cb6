"""The mathematics of `nudge`: demand with one nest, in prices relative to list.

A product's sales are proportional to exp(-e·(p - p̄) - E·p̄), where p is its price over its list
price and p̄ the mean of that over its set, weighted by the shares of sales. So E is the elasticity
when all the prices move together, and e the greater one at which sales move within the set. Their
ratio, the leaving share E / e, is λ(1 - P) of nested logit. Both are linear in k columns w.
"""
