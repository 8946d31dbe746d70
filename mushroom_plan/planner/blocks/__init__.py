"""The block MILP of the MUSHROOMS paper, and the evolutionary search that gives it a warm start."""
