"""The slot optimiser: column generation over each field's visits, on a night cut into time slots."""
