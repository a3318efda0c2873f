"""Signals in text: a spreadsheet's CSV, or what a watch, a strap or an amplifier exports.

No module knows a vendor. The steps are the same for every file:

1. `preamble` takes the rate, names and units from the lines above the numbers.
2. `table` and `cells` read the numbers into columns.
3. `columns` tells the signals from the time stamps, counters and status columns.
4. `timing` gives each row its time, on the sampling grid that `clock` recovers.
5. `record` puts these together.
"""

from mobiwave.io.records.text.columns import Column
from mobiwave.io.records.text.record import from_columns, open_csv

__all__ = ["Column", "from_columns", "open_csv"]
