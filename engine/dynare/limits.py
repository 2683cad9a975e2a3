"""Bounds on the input. They lie far above real files, and stop runaway ones quickly."""

MAX_FILE_BYTES = 20_000_000
MAX_EXPANDED_CHARACTERS = 20_000_000
MAX_MACRO_STEPS = 2_000_000
"""Loop passes, operations and array elements, over the whole expansion."""
MAX_NESTING = 100
"""Of parentheses and signs in an expression, and of macro directives."""
MAX_INCLUDE_DEPTH = 30
MAX_REWRITTEN_NODES = 1_000_000
"""Operations inside diff() and STEADY_STATE(), over the whole model."""
MAX_MATLAB_STEPS = 300_000
"""Statements and operations of MATLAB, with the statements that its loops repeat."""
MAX_MATLAB_ELEMENTS = 5_000_000
"""Of one matrix, or of one file that is loaded."""
MAX_HOMOTOPY_STEPS = 1000
