"""With this folder on PYTHONPATH, `time.time` gives the modification time of $CLOCK_FILE.

Time then stands still in every process of a deployment until a test moves it, all at once.
"""

import os
import time

_PATH = os.environ["CLOCK_FILE"]
time.time = lambda: os.stat(_PATH).st_mtime
time.clock_gettime = lambda _: time.time()  # or the workers would take each move for a fault
