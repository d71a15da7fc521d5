import pytest

from mse.running import pool
from mse.running.run import run_job


@pytest.fixture
def run(monkeypatch):
    """Runs a job in this process, and gives the replicates that it computed, by policy.

    Those that it only checked are under "checked".
    """
    run_block = pool.run_block

    def run(job, out, **settings):
        computed = {}

        def counted(task, block, *others):
            label = block.key[1] if isinstance(block.key, tuple) else "checked"
            computed.setdefault(label, []).extend(block.replicates)
            return run_block(task, block, *others)

        monkeypatch.setattr(pool, "run_block", counted)
        run_job(job, out, workers=1, **settings)
        return computed

    return run
