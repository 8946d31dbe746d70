"""The Plan table, the rules that it must obey, and its scores."""
