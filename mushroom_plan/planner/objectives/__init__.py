"""What a plan can be made to maximise. Nothing outside this folder branches on an objective's name.

To add one, subclass `base.Objective`, list it in `choice.OBJECTIVES` and `settings.OBJECTIVES`, and choose its
upper bound in `bounds.combined`. The present bounds serve coverage, and any mean of the gates in `plans.gates`.
"""
