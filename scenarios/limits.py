"""The largest scenario that is accepted. Each limit is checked before memory is taken for it."""

FILE_BYTES = 32 * 2**20
NESTING = 16
SENSORS = 100_000
LINKS = 2_000_000
STATE = 400
READING = 400
VALUES = 400_000  # sensors times the widest reading
MODEL_NUMBERS = 50_000_000  # in the observation and noise matrices of all sensors
EPOCHS = 10**9
TRIALS = 10**9
