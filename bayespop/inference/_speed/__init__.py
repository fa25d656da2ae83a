"""PyTensor graphs of fixed shape as lists of array instructions, for one compiled interpreter.

Numba needs minutes to compile the graphs of one forecast, and again for each new model. The
interpreter is compiled once, and a graph becomes a tape for it in a fraction of a second.
"""
