"""Port an R script: run it with the real packages, prove each of its calls here, and write it out as Python.

`running` records the calls, `translating` turns each into one of ours, `proving` compares the two, and
`writing` makes the files.
"""
