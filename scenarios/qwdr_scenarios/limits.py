"""Bounds on input, far above real use, so that a mistake is refused before it is costly."""

FILE_BYTES = 64 * 2**20
UNPACKED_BYTES = 256 * 2**20
NESTING = 32
ALIASED_VALUES = 1_000_000  # values that YAML aliases may add to a document
NODES = 100_000
SLOTS = 10**10
RUNS = 100_000  # in one sweep
ARRIVAL_RATE = 10**6  # packets a slot at one source
LINK_RATE = 10**9  # keeps the product of two packet counts inside 64 bits
TRACE_SLOTS = 5_000_000
RECORDED = 2_000_000  # slots in which a live flow has packets, summed over the flows
VALUES = 10_000_000  # in one YAML document
TABLE_LINES = 6_000_000
TABLE_CELLS = 50_000_000
LINE_CHARACTERS = 100_000  # in a table
IMPORTED_LINKS = 1_000_000
IMPORTED_FLOWS = 100_000
RETRIES = 1000
REVIEW = 62  # slots, so that a set of them fits in a signed 64-bit mask
MINISLOT = 100  # slots
DYNAMIC_LINKS = 20_000  # directed
DYNAMIC_ELEMENTS = 1_000_000  # directed links × flows with no route
FRAME = 65_535  # slots, as in IEEE 802.15.4
CELLS = 1_000_000
CHANNELS = 1000
