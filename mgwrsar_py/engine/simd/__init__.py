"""All that touches LLVM or the insides of numba: vector registers, compiling, and its cache."""
