"""What a price does over weeks, and what that has earned. docs/nudge.md has the model.

The regression and its marginal likelihood follow Bishop (2006), Pattern Recognition and Machine
Learning, §3.3 and §3.5.1.
"""
