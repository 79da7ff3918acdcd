"""The compiler's flags for each instruction set that the kernel can be built for. setup.py reads this file."""

INSTRUCTION_FLAGS = {"baseline": [], "avx2": ["-mavx2", "-mfma"], "avx512": ["-mavx512f", "-mavx512dq", "-mfma"]}
