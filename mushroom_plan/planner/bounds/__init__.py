"""Proven upper bounds on each objective, for any valid plan under the same settings."""
