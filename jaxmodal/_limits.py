"""Sizes far above real use. Larger input is refused before any work is done."""

MAX_STATIONS = 100_001  # 100,000 floors and the base
MAX_FULL_MASS_STATIONS = 5_001
MAX_SENSORS = 2_000
MAX_MODES = 200
MAX_FILE_BYTES = 200_000_000
MAX_KERNEL_ENTRIES = 200_000_000  # modes x sensors x (sensors + stations); about 10 GB at work
MAX_MODEL_DOFS = 500_000
MAX_MODEL_ENTRIES = 50_000_000  # that are not zero, in one matrix
MAX_MODEL_MODES = 512
MAX_BASIS_ENTRIES = 200_000_000  # degrees of freedom x (model modes + responses to sensors); 1.6 GB
MAX_PHYSICS_ROWS = 2_001  # of a dense stiffness, whose modes are found at every step
MAX_PHYSICS_SIZE = 2_000  # of z, and the number of cases
