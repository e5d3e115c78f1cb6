"""The constants that define the method, and so are the product's. test_checker.py compares them."""

MAX_MOVE = 0.15
LARGEST_NUDGE = 0.09
STALE = 1.3  # the growth in sales at which elasticities are fitted again within a run
CYCLE = 10  # runs, in which a group's draws for the holdout fall one in each tenth
PROBATION_HOLDOUT = 0.5
HELD = 0.25  # a run counts as held out if less than this share of its trade was off list
SWING = 0.002  # the variance of a run's level that no traffic removes
MOST_UNITS = 5  # that a purchase counts as in a run
ALPHA = 0.05
TIGHTEST_AT_SALES = 1_000
FEWEST_SALES = 30
FEWEST_UNITS = 4
