"""The largest problems accepted, and the widest that a tree is used for."""

MAX_ROWS = 2**31 - 2  # points are numbered with int32
MAX_COLUMNS = 2**16
# A compressed file may unpack to the larger of these. Real points shrink to a tenth or so.
MAX_UNPACKED_BYTES = 2**28
MAX_UNPACKED_RATIO = 100
MAX_NEIGHBORS = 1024  # a search keeps its candidates on the stack
MAX_EPS_STEPS = 100_000  # each step is one expansion of every group

# From this many columns a tree prunes too little to beat matrix products. The cpu backend's has float32 vectors.
WIDE_COLUMNS = {"cpu": 20, "numpy": 12, "cuda": 12}
