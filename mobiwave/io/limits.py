"""The largest inputs that are accepted. Each lies well above real use."""

MAX_CHANNELS = 4096
MAX_SEGMENTS = 200_000  # of a multi-segment WFDB record, or runs between the pauses of an EDF+D

MIN_RATE_HZ = 1e-9
MAX_RATE_HZ = 1e6
MAX_TICKS_HZ = 1e9  # of an annotation file, which may count more finely than the samples

MAX_SAMPLES = 2**32  # per channel, gaps included: 49 days at 1000 Hz
MAX_VALUES_IN_MEMORY = 2**30  # channels × samples of one read: 8 GiB

MAX_HEADER_BYTES = 16 * 2**20
MAX_ANNOTATION_BYTES = 2**26
MAX_CLINICAL_BYTES = 2**28  # of an ECG machine's file, which is parsed whole
MAX_XML_ITEMS = 2**20  # tags and attributes of such a file; a resting ECG has a few thousand
MAX_UNZIPPED_BYTES = 2**33  # of a gzipped EDF or ISHNE file
MAX_YAML_BYTES = 2**20
MAX_CSV_BYTES = 2**30
MAX_CSV_VALUES = 2**28  # channels × samples, once skipped rows are filled in
MAX_ROW_BYTES = 2**26  # of a row that is a record
MAX_RECORDS_IN_FILE = 2**24
MAX_LIST_BYTES = 2**30
MAX_TABLE_BYTES = 2**33
