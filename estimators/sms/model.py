"""The SMS objective of a run, and the history that it implies."""

import numpy as np

from estimators.sms import observations
from estimators.sms.fishing import add_fishing
from estimators.sms.ledger import Ledger, Part, piece, shaped
from estimators.sms.numbers_stage import NUMBERS, Flow, Web
from estimators.sms.predation import Predation
from mse.fitting.parameters import Block, Node
from operating_models.sms.history import History
from operating_models.sms.run import Run


class Model:
    """With `diets_only`, the stomachs are fitted but mortality is the given total M."""

    def __init__(self, run: Run, *, diets_only: bool = False) -> None:
        self.run, self.ledger = run, Ledger()
        self.tape, ledger, stocks = self.ledger.tape, self.ledger, range(len(run.species))
        entering, self._f = self._add_cohorts(), add_fishing(ledger, run)
        predation = Predation(ledger, run, run.feeding) if run.feeding else None
        self._add_numbers(entering, None if diets_only else predation)
        caught = ledger.times(self._f, self._mean)
        self.catches = [observations.add_catches(ledger, run, s, caught) for s in stocks]
        self.unaged = [observations.add_unaged_catches(ledger, run, s, caught) for s in stocks]
        self.surveys = [
            observations.add_survey(ledger, run, own, self._numbers, self._z) for own in run.surveys
        ]
        self.recruits = [
            observations.add_recruitment(ledger, run, s, self._numbers) for s in stocks
        ]
        for s in stocks:
            observations.add_unseen_cohorts(ledger, run, s)
        self.food = predation.add_stomachs(self._numbers) if predation else None

    def _add_cohorts(self) -> Node:
        """Numbers that enter by (year, season, class): the first year's, and the recruits."""
        system, layout = self.run.system, self.run.system.layout
        cells = system.cells[:-1]
        enters, parts = np.zeros(cells.size), list[Part]()
        for stock, fishery, place in zip(
            system.stocks, self.run.fisheries, layout.slices, strict=False
        ):
            # As in SMS, the bounds are relative to the mean catch.
            level = 1 + np.log(max(fishery.catch.sum() / system.n_years, 1e-6))
            z = system.total_m[0, :, place].sum(axis=0) + 0.3 * (fishery.age_group >= 0)
            common = {"owner": stock.name, "upper": level + 10, "scale": (stock.name, 1.0)}
            recruits = Block(
                name="log_recruits",
                axes={"year": system.years},
                lower=level - 15,
                persistent=True,
                **common,
            )
            older = Block(
                name="log_first_numbers", axes={"age": stock.ages[1:]}, lower=level - 20, **common
            )
            for block, rows, start in (
                (recruits, cells[:, layout.recruit_season, place.start], level),
                (older, cells[0, 0, place][1:], level - z.cumsum()[:-1]),
            ):
                enters[rows] = 1.0
                parts.append((rows, self.ledger.declare(block, start), 1.0))
        return self.ledger.product(enters, parts)

    def _add_numbers(self, entering: Node, predation: Predation | None) -> None:
        tape, system, layout = self.tape, self.run.system, self.run.system.layout
        steps, size, none = system.n_years * layout.n_seasons, layout.size, np.zeros(0, np.int64)
        if predation is None:
            self._m, suit, other = system.total_m, tape.node(0), tape.node(0)
            web = Web(
                np.zeros(steps + 1, np.int64),
                none,
                np.zeros(0),
                none,
                none,
                np.zeros((steps, size)),
            )
        else:
            self._m, (web, suit, other) = system.residual_m, predation.web()
        staying = np.where(layout.is_assessed, np.arange(size), -1)
        flow = Flow(
            m=np.ascontiguousarray(self._m).reshape(steps, size),
            given=np.ascontiguousarray(system.given).reshape(steps, size),
            target=np.array([*[staying] * (layout.n_seasons - 1), layout.next_class]),
            survival=np.empty((steps, size)),
            food=np.empty(len(web.ration)),
        )
        self._numbers, self._z, self._mean = (tape.node((steps + n) * size) for n in (1, 1, 0))
        inputs = [shaped(entering, steps, size), shaped(self._f, steps, size), suit, other]
        outputs = (shaped(node, -1, size) for node in (self._numbers, self._z, self._mean))
        tape.add(NUMBERS, inputs, [web, flow], *outputs)

    def history(self) -> History:
        """At the point last evaluated. Its arrays are the tape's, and change with it."""
        system = self.run.system
        f, numbers, z, mean = (
            piece(node, slice(system.weight.size)).value.reshape(system.weight.shape)
            for node in (self._f, self._numbers, self._z, self._mean)
        )
        m2 = np.maximum(z - f - self._m, 0) * system.layout.each("prey") * system.has_predation
        return History(
            system=system,
            f=f,
            numbers=numbers,
            mean_numbers=mean,
            z=z,
            m2=m2,
            caught=f * mean,
            eaten=m2 * mean * system.weight,
            next_numbers=self._numbers.value[system.weight.size :],
        )
