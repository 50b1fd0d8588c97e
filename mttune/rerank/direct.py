"""The `optuna` optimiser: a sampler proposes the weights themselves."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from mttune.params import Param
from mttune.rerank.problem import Optimiser
from mttune.support.arrays import Floats, Ints


class Direct(Optimiser):
    def space(self) -> dict[str, Param]:
        problem = self.problem
        low, high = problem.search_box
        return {
            problem.pool.feature_names[i]: Param(
                float(problem.start[i]), "weight", float, float(low[i]), float(high[i])
            )
            for i in problem.free
        }

    def fit(self, setting: Mapping[str, Any], segments: Ints) -> Floats:
        pairs = zip(self.problem.pool.feature_names, self.problem.start, strict=True)
        return np.array([setting.get(name, start) for name, start in pairs])
