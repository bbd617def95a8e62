"""Sizes beyond which input is refused at once. Each is set well above real use."""

MAX_EXPERTS = 512
MAX_TOPOLOGIES = 10_000
MAX_RESTARTS = 100_000
MAX_FOREST = 1_000
MAX_MODEL_BYTES = 4 * 2**30  # unpacked
