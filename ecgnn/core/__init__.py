"""The path from a signal to its measurements, for Python and the intervals model alike.

Read `run` first: it has the only loop over chunks, and the order of the stages. `limits` has every
threshold, `tables` what the stages hand on, and `arrays` the forms that this package is written in.
"""
