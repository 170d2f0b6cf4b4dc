"""The largest problems accepted."""

MAX_ROWS = 2**31 - 2  # points are numbered with int32
MAX_COLUMNS = 2**16
MAX_NEIGHBORS = 1024  # a search keeps its candidates on the stack
MAX_EPS_STEPS = 100_000  # each step is one expansion of every group
