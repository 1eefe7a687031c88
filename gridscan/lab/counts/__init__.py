"""Counts of outcomes, in any layout.

Each reader only turns its layout into `Record`s of run, setting, outcome and count. Those are then
checked in one place, on their way through `outcomes` and `runs`.
"""
