"""What is known about a finished plan: the content of summary.json.

`summary.summarise` assembles it from the other modules. It runs once for every plan while the user waits, so whatever
only a figure needs is worked out in `report`.
"""
