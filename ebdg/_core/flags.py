"""The compiler's flags for each instruction set, narrowest first. setup.py reads this file.

The baseline is whatever the compiler targets. The others extend x86-64.
"""

INSTRUCTION_FLAGS = {"baseline": [], "avx2": ["-mavx2", "-mfma"], "avx512": ["-mavx512f", "-mavx512dq", "-mfma"]}
