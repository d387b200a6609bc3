"""A mixed-integer model by named columns, for references that know nothing of the extension."""

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp


class Reference:
    """Each column has a value for each step; `eye`, `lagged` and `window` make their blocks."""

    def __init__(self, steps, binaries=(), **most):
        self.most, self.binaries = most | dict.fromkeys(binaries, 1), binaries
        self.eye, self.lagged, self.rows = np.eye(steps), np.eye(steps, k=-1), []

    def add(self, low, high, **blocks):
        none = 0 * next(iter(blocks.values()))
        self.rows.append(
            LinearConstraint(np.hstack([blocks.get(k, none) for k in self.most]), low, high)
        )

    def between(self, flow, on, least, most):
        self.add(0, np.inf, **{flow: self.eye, on: -least * self.eye})
        self.add(-np.inf, 0, **{flow: self.eye, on: -most * self.eye})

    def stays_on(self, steps, *binaries):
        """Once any of the binaries is on, one is for so many steps."""
        for later in range(1, steps):
            block = (self.eye - self.lagged - np.eye(len(self.eye), k=later))[:-later]
            self.add(-np.inf, 0, **dict.fromkeys(binaries, block))

    def best(self, **gains):
        def by_column(values):
            return np.concatenate([np.zeros(len(self.eye)) + values.get(k, 0) for k in self.most])

        whole = by_column(dict.fromkeys(self.binaries, 1))
        bounds = Bounds(0, by_column(self.most))
        return -milp(-by_column(gains), constraints=self.rows, bounds=bounds, integrality=whole).fun
