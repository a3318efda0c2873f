"""Runs in the AFD toolbox's own environment: a JSON signal per line in, its time and fit out."""

import contextlib
import json
import sys
import time

import numpy as np
from AFDCal import AFDCal

for line in sys.stdin:
    with contextlib.redirect_stdout(sys.stderr):
        tool = AFDCal()
        tool.loadInputSignal(np.array([json.loads(line)]))
        tool.setDecompMethod(2)  # fast AFD
        tool.setDicGenMethod(2)
        tool.genDic(0.02, 0.99)
        tool.genEva()
        began = time.process_time()  # its dictionary can be used again, so that is not counted
        tool.decomp(15)
        seconds = time.process_time() - began
        fitted = np.real(tool.reconstrct(15)).ravel().tolist()
    print(json.dumps([seconds, fitted]), flush=True)
