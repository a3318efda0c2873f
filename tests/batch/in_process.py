"""Workers for tests that are not about processes."""

from mobiwave.batch.compute import compute


class InProcessWorkers:
    def __init__(self, count=None):
        pass

    def count(self):
        return 1

    def submit(self, request):
        return lambda: compute(request)

    def close(self):
        pass
