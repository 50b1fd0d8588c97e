"""Gradient-boosted trees that add to a log-odds. LightGBM grows them, and is not needed to predict."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from mttune.errors import InputError
from mttune.support.arrays import Bools, Floats, Ints, Singles
from mttune.support.jit import Kernel, run_rows

LEAF = -1  # in place of a node's feature

_ROWS_IN_FULL = 15_000  # with more rows, the negatives are subsampled,
_LIKELY = 0.3  # the more so the further their probability is below this


@dataclass(frozen=True, eq=False)
class Trees:
    """Nodes in depth-first order, so a left child follows its parent."""

    roots: Ints
    features: Ints
    values: Floats  # a split's threshold, or a leaf's output
    right_children: Ints
    width: int  # the number of features

    @classmethod
    def grown(cls, features: Singles, made: Bools, log_odds: Floats, seed: int) -> Self:
        """Grow trees that predict what to add to the `log_odds`. More rows get larger trees, and more of them."""
        lightgbm = load_lightgbm()
        is_long = len(made) > _ROWS_IN_FULL
        settings = {
            "objective": "binary",
            "learning_rate": float(np.clip(len(made) / 500_000, 0.04, 0.09)),
            "num_leaves": int(np.clip(len(made) // 2000, 12, 40)),
            "min_data_in_leaf": 30,
            "lambda_l2": 50 if is_long else 20,
            "feature_fraction": 0.18 if is_long else 0.25,
            "max_bin": 31,
            "bin_construct_sample_cnt": 3000,
            "enable_bundle": False,
            "use_missing": False,
            "deterministic": True,
            "force_col_wise": True,
            "seed": seed % 2**31,
            "num_threads": 1,  # OpenMP's threads spin while they wait, which is ruinous on a busy machine
            "verbosity": -1,
        }
        # In a long history, subsample the easy negatives, and weight them up.
        probabilities = logistic(log_odds)
        strides = (
            (_LIKELY / (probabilities + 1e-6)).clip(1, 1 + len(made) // _ROWS_IN_FULL).astype(int)
        )
        every = np.where(made, 1, strides)
        kept = np.arange(len(made)) % every == 0
        rows = lightgbm.Dataset(
            features[kept],
            made[kept],
            weight=every[kept],
            init_score=log_odds[kept],
            params=settings,
        )
        booster = lightgbm.train(settings, rows, int(np.clip(len(made) // 500, 100, 200)))
        nodes: list[list[float]] = []
        roots = [
            _flatten(tree["tree_structure"], nodes) for tree in booster.dump_model()["tree_info"]
        ]
        splits, values, rights = np.array(nodes, float).T
        return cls(
            np.array(roots),
            splits.astype(np.int64),
            values.copy(),
            rights.astype(np.int64),
            features.shape[1],
        )

    def predict(self, features: Singles) -> Floats:
        sums = np.zeros(len(features))
        rows = np.ascontiguousarray(features).reshape(len(features), self.width)
        nodes = self.roots, self.features, self.values, self.right_children
        run_rows(_descend, len(sums), 5 * len(sums) * len(self.roots), rows, *nodes, sums)
        return sums


def logistic(log_odds: Any) -> Floats:
    return np.asarray(0.5 + 0.5 * np.tanh(log_odds / 2))


def load_lightgbm() -> Any:
    try:
        import lightgbm
    except OSError as error:
        advice = "install OpenMP: apt install libgomp1, or brew install libomp"
        raise InputError(
            f"LightGBM cannot start ({str(error).splitlines()[0]}); {advice}"
        ) from error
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
    begin: int,
    end: int,
    rows: Singles,
    roots: Ints,
    features: Ints,
    values: Floats,
    right_children: Ints,
    sums: Floats,
) -> None:
    for row in range(begin, end):
        for node in roots:
            while features[node] != LEAF:
                node = (
                    node + 1 if rows[row, features[node]] <= values[node] else right_children[node]
                )
            sums[row] += values[node]
