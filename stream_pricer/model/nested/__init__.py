"""The mathematics of `nudge`. docs/nudge.md has the model.

Arrays have u rows of exposures and k columns.

    p - 1   plan + nudge, change    the change from list price, as a share of it
    w       w                       the k columns in which e and E are linear
    E       elasticity, together    the elasticity when all the prices of a set move together
    e       within                  the elasticity of a product's share within its set
    L       leaving                 the leaving share, E / e
    β       beta                    the 2k slopes of e and then of E, and not M3P's β
    s       own_share               a product's share of its set's sales
    m, M    margin, rival_margin    a product's margin, and that of what is bought instead
    r       size                    the size of a nudge
    Λ, η    precision, pull         a Gaussian with the log density η·β - ½ βᵀΛβ, plus a constant

Sources:

- Nested logit (evidence.py): Berry (1994), Estimating Discrete-Choice Models of Product
  Differentiation. There L is λ(1 - P), where P is the chance of a purchase.
- Poisson sales with gamma effects (appeal.py, evidence.py): Hausman, Hall and Griliches (1984),
  Econometric Models for Count Data with an Application to the Patents-R&D Relationship.
- The Laplace approximation, Gaussian marginals and the marginal likelihood (evidence.py,
  posterior.py): Bishop (2006), Pattern Recognition and Machine Learning, §4.4, §2.3.2 and §3.5.1.
- Weighing the mixture's components (posterior.py): Hoeting, Madigan, Raftery and Volinsky (1999),
  Bayesian Model Averaging: A Tutorial.
- The markup rule and the diversion ratio (margins.py): Conlon and Mortimer (2021), Empirical
  Properties of Diversion Ratios.
- The sample of the catalogue (statistics.py): Duffield, Lund and Thorup (2007), Priority Sampling
  for Estimation of Arbitrary Subset Sums.
- diversion.py, exploration.py and dispersion.py are this project's own, and derived in place.
"""
