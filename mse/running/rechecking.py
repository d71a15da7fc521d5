"""Computing stored replicates again, to learn whether they belong with those of this run."""

from collections.abc import Iterator, Mapping
from contextlib import closing
from dataclasses import replace

from mse.results.agreement import largest_difference
from mse.results.chunks import Chunks, Key
from mse.results.inventory import Batch, Stock
from mse.results.job import BlockResult, Job, Stopped
from mse.results.provenance import Check, Code, Provenance
from mse.results.resuming import Earlier, refusal
from mse.running.pool import Pool


class Recheck:
    """One replicate stands for all that a pairing holds from one code.

    It is computed again if that is other code, not yet checked against this one, or if a table
    of the pairing's settings is in another order, which may or may not change its results.
    """

    def __init__(self, chunks: Chunks, stock: Stock, earlier: Earlier | None, code: Code) -> None:
        self._chunks, self._batches = chunks, stock.batches
        self._reordered = earlier.reordered if earlier else {}
        known = earlier.provenance if earlier else Provenance({})
        self.number = known.number_of(code, taken=(batch.code for batch in stock.batches))
        self._codes = {**known.codes, self.number: code}
        self._checks = {
            ((check.scenario, check.policy), check.code): check
            for check in known.checks
            if check.against == self.number and check.difference is not None
        }
        self._latest = {b.key: b for b in sorted(stock.batches, key=self._recency)}
        self.wanted = [batch for batch in stock.batches if self._is_wanted(batch)]

    def _recency(self, batch: Batch) -> tuple[bool, int]:
        return batch.code == self.number, batch.code

    def _is_wanted(self, batch: Batch) -> bool:
        unchecked = batch.code != self.number and (batch.key, batch.code) not in self._checks
        return unchecked or self._tests_order(batch)

    def _tests_order(self, batch: Batch) -> bool:
        return batch.key in self._reordered and batch == self._latest[batch.key]

    def run(self, job: Job, pool: Pool, payloads: Mapping[Key, bytes]) -> Provenance:
        """Refuses tables in another order, unless the results are the same."""
        for batch, result in self._computed(job, pool, payloads) if self.wanted else ():
            check = self._checks[batch.key, batch.code] = self._compared(batch, result, job)
            if self._tests_order(batch) and not check.agrees:
                raise refusal(self._chunks.store, self._reordered[batch.key])
        checks = [
            replace(self._checks[batch.key, batch.code], replicates=batch.count)
            for batch in self._batches
            if batch.code != self.number
        ]
        return Provenance(self._codes, checks)

    def _computed(
        self, job: Job, pool: Pool, payloads: Mapping[Key, bytes]
    ) -> Iterator[tuple[Batch, BlockResult | Stopped]]:
        """Each batch is a task of its own, so that each gets an answer."""
        tasks = {batch: payloads[batch.key] for batch in self.wanted}
        singly = {batch: [range(batch.first, batch.first + 1)] for batch in tasks}
        with closing(pool.results(tasks, singly, job.seed)) as results:
            for result in filter(None, results):
                yield result.key if isinstance(result, Stopped) else result.block.key, result

    def _compared(self, batch: Batch, result: BlockResult | Stopped, job: Job) -> Check:
        difference, variable = None, ""
        if isinstance(result, BlockResult) and not any(f.replicate for f in result.failures):
            again = {name: values[0] for name, values in result.arrays.items()}
            stored = self._chunks.replicate(batch.key, batch.first)
            difference, variable = largest_difference(stored, again, job.template)
        return Check(
            scenario=batch.key[0],
            policy=batch.key[1],
            code=batch.code,
            against=self.number,
            replicates=batch.count,
            replicate=batch.first,
            difference=difference,
            variable=variable,
        )
