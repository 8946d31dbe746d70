"""From a request to the best valid plan.

Start at `pipeline`. The strategies are listed in `contest`, and the objectives in `objectives`.
"""
