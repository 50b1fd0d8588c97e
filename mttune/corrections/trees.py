"""Gradient-boosted trees that predict a rewrite's gain. LightGBM grows them; applying them needs only arrays."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from mttune.errors import InputError
from mttune.support.arrays import Floats, Ints
from mttune.support.jit import Kernel, core_count, run_rows

LEAF = -1

_ROWS_FOR_THREADS = 20_000  # with fewer, threads mostly wait for each other


@dataclass(frozen=True, eq=False)
class Trees:
    """Nodes in depth-first order, so a left child follows its parent."""

    roots: Ints
    features: Ints
    values: Floats  # a split's threshold, or a leaf's output
    right_children: Ints
    width: int  # the number of features

    @classmethod
    def grown(
        cls,
        features: Floats,
        gains: Floats,
        seed: int,
        *,
        trees: int,
        leaves: int,
        step: float,
        share_of_features: float,
    ) -> Self:
        lightgbm = _lightgbm()
        settings = {
            "learning_rate": step,
            "num_leaves": leaves,
            "min_data_in_leaf": int(np.clip(len(gains) // 50, 3, 20)),
            "lambda_l2": min(len(gains) / 100, 20),
            "feature_fraction": share_of_features,
            "max_bin": 63,
            "use_missing": False,
            "deterministic": True,
            "force_col_wise": True,
            "seed": seed % 2**31,
            "num_threads": min(core_count(), 8) if len(gains) > _ROWS_FOR_THREADS else 1,
            "verbosity": -1,
        }
        booster = lightgbm.train(settings, lightgbm.Dataset(features, gains, params=settings), trees)
        nodes: list[list[float]] = []
        roots = [_flatten(tree["tree_structure"], nodes) for tree in booster.dump_model()["tree_info"]]
        split_features, values, right_children = np.array(nodes).T
        return cls(
            np.array(roots),
            split_features.astype(np.int64),
            values.copy(),
            right_children.astype(np.int64),
            features.shape[1],
        )

    def predict(self, features: Floats) -> Floats:
        gains, rows = np.zeros(len(features)), np.ascontiguousarray(features).reshape(len(features), self.width)
        run_rows(
            _descend,
            len(gains),
            5 * len(gains) * len(self.roots),
            rows,
            self.roots,
            self.features,
            self.values,
            self.right_children,
            gains,
        )
        return gains


def _lightgbm() -> Any:
    try:
        import lightgbm
    except OSError as error:
        advice = "install OpenMP: apt install libgomp1, or brew install libomp"
        raise InputError(f"LightGBM cannot start ({str(error).splitlines()[0]}); {advice}") from error
    return lightgbm


def _flatten(node: dict[str, Any], nodes: list[list[float]]) -> int:
    number = len(nodes)
    if "leaf_value" in node:
        nodes.append([LEAF, node["leaf_value"], 0])
    else:
        nodes.append([node["split_feature"], node["threshold"], 0])
        _flatten(node["left_child"], nodes)
        nodes[number][2] = _flatten(node["right_child"], nodes)
    return number


@Kernel
def _descend(
    begin: int, end: int, rows: Floats, roots: Ints, features: Ints, values: Floats, right_children: Ints, gains: Floats
) -> None:
    for row in range(begin, end):
        for node in roots:
            while features[node] != LEAF:
                node = node + 1 if rows[row, features[node]] <= values[node] else right_children[node]
            gains[row] += values[node]
