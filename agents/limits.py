"""The largest inputs accepted. Beyond them, input is refused before any work is done."""

MAX_AGENTS = 1_000_000
MAX_PROCESSES = 512
MAX_LINKS = 10_000_000
MAX_DIMENSION = 10_000_000
MAX_NAME_LENGTH = 200
MAX_FILE_BYTES = 512 * 2**20
MAX_COLUMNS = 100_000
MAX_DENSE_CELLS = 100_000_000
