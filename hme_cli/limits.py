"""Sizes beyond which input is refused at once. Each is set well above real use."""

MAX_EXPERTS = 512
MAX_TOPOLOGIES = 10_000
MAX_RESTARTS = 100_000
MAX_FOREST = 1_000
MAX_MODEL_BYTES = 4 * 2**30  # unpacked

MAX_TABLE_BYTES = 16 * 2**30  # unpacked
MAX_WORKBOOK_BYTES = 2**30  # unpacked
MAX_SHEET_CELLS = 100_000_000
MAX_LINE_BYTES = 16 * 2**20
MAX_CELL_BYTES = 100_000
MAX_COLUMNS = 10_000
MAX_FEATURES = 2_000  # inputs, with each level and each indicator counted as one
MAX_LEVELS = 1_000
MAX_FACTORS = 8  # of a term
MAX_CLASSES = 256
MAX_MAGNITUDE = 1e100  # so that squares stay finite

MAX_CONFIG_BYTES = 2**20
MAX_CONFIG_DEPTH = 20
MAX_CONFIG_VALUES = 100_000  # with aliases expanded
