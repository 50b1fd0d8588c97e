"""Gradient-boosted trees that correct a log-odds. LightGBM trains them, and our kernel runs them.

They predict whether the post-editor will make a candidate edit, on top of the linear model in
`probability.py`. They are kept as plain arrays, so predicting does not need to import LightGBM. A
*candidate edit* is one possible correction of MT output. Each *row* holds one candidate's features,
and its label, `made`, says whether the post-editor made it.
"""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from mttune.errors import InputError
from mttune.support.arrays import Bools, Floats, Ints, Singles
from mttune.support.jit import Kernel, run_rows

LEAF = -1  # in place of a node's feature

_LARGE_TRAINING_SET = 15_000  # rows; from here on, easy negatives are subsampled
_EASY_NEGATIVE = 0.3  # the further a row's probability is below this, the more it is subsampled


@dataclass(frozen=True, eq=False)
class Trees:
    """The nodes of all the trees in depth-first order, so a left child follows its parent.

    A model's file stores the arrays under these names.
    """

    roots: Ints  # for each tree, the index of its first node
    features: Ints  # for each node, the column that it tests, or LEAF
    values: Floats  # for each node, its threshold, or a leaf's output
    right_children: Ints  # for each node but a leaf, the index of its right child
    feature_count: int

    @classmethod
    def train(cls, features: Singles, made: Bools, log_odds: Floats, seed: int) -> Self:
        """Train trees that predict what to add to `log_odds`, to fit the labels `made`.

        `features` is (rows, features). More rows give larger trees, and more of them. `log_odds` is
        the linear model's prediction for each row.
        """
        lightgbm = load_lightgbm()
        row_count = len(made)
        settings = _lightgbm_settings(row_count, seed)

        # Subsample the easy negatives, and weight them up.
        strides = _sampling_strides(made, log_odds)
        is_kept = np.arange(row_count) % strides == 0
        dataset = lightgbm.Dataset(
            features[is_kept],
            made[is_kept],
            weight=strides[is_kept],
            init_score=log_odds[is_kept],
            params=settings,
        )
        tree_count = int(np.clip(row_count // 500, 100, 200))
        booster = lightgbm.train(settings, dataset, tree_count)

        nodes: list[list[float]] = []
        trees = booster.dump_model()["tree_info"]
        roots = [_append_subtree(tree["tree_structure"], nodes) for tree in trees]
        node_features, values, right_children = np.array(nodes, float).T
        return cls(
            roots=np.array(roots),
            features=node_features.astype(np.int64),
            values=values.copy(),  # contiguous, for the kernel
            right_children=right_children.astype(np.int64),
            feature_count=features.shape[1],
        )

    def predict(self, features: Singles) -> Floats:
        """Return the sum of the trees' outputs for each row of `features`, in log-odds."""
        row_count = len(features)
        # The kernel does not check its indices, so fail here if the number of columns is wrong.
        rows = np.ascontiguousarray(features).reshape(row_count, self.feature_count)
        sums = np.zeros(row_count)
        # `run_rows` calls the kernel with a range of rows and then the arguments from `rows` on. It
        # uses the estimate of inner-loop steps to decide whether to compile, and to use threads.
        steps = 5 * row_count * len(self.roots)
        run_rows(
            _add_leaf_values,
            row_count,
            steps,
            rows,
            self.roots,
            self.features,
            self.values,
            self.right_children,
            sums,
        )
        return sums


def logistic(log_odds: Any) -> Floats:
    """Return the probability for a log-odds. Unlike `exp`, `tanh` cannot overflow."""
    return np.asarray(0.5 + 0.5 * np.tanh(log_odds / 2))


def load_lightgbm() -> Any:
    """Import and return LightGBM. Raise InputError if its native library cannot be loaded.

    It is imported only here, so that code which does not train never loads it.
    """
    try:
        import lightgbm
    except OSError as error:
        cause = str(error).splitlines()[0]
        advice = "install OpenMP: apt install libgomp1, or brew install libomp"
        raise InputError(f"LightGBM cannot start ({cause}); {advice}") from error
    return lightgbm


def _lightgbm_settings(row_count: int, seed: int) -> dict[str, Any]:
    """Return LightGBM's parameters for a training set of this many rows.

    More rows get a higher learning rate and more leaves. Training is deterministic for a seed.
    """
    is_large = row_count > _LARGE_TRAINING_SET
    return {
        "objective": "binary",
        "learning_rate": float(np.clip(row_count / 500_000, 0.04, 0.09)),
        "num_leaves": int(np.clip(row_count // 2000, 12, 40)),
        "min_data_in_leaf": 30,
        "lambda_l2": 50 if is_large else 20,
        "feature_fraction": 0.18 if is_large else 0.25,
        "max_bin": 31,
        "bin_construct_sample_cnt": 3000,
        "enable_bundle": False,
        "use_missing": False,
        "deterministic": True,
        "force_col_wise": True,
        "seed": seed % 2**31,  # LightGBM's seed is a signed 32-bit integer
        # OpenMP's threads spin while they wait, which is very slow on a busy machine.
        "num_threads": 1,
        "verbosity": -1,
    }


def _sampling_strides(made: Bools, log_odds: Floats) -> Ints:
    """Return for each row a number n, such that one in n rows like it is used for training.

    It is 1 for every positive row and in a small training set, and larger for unlikely negatives.
    `log_odds` is the linear model's prediction. The caller gives a row that it keeps the weight n.
    """
    longest_stride = 1 + len(made) // _LARGE_TRAINING_SET
    # The small constant prevents a division by 0.
    strides = _EASY_NEGATIVE / (logistic(log_odds) + 1e-6)
    whole_strides = strides.clip(1, longest_stride).astype(int)
    return np.where(made, 1, whole_strides)


def _append_subtree(node: dict[str, Any], nodes: list[list[float]]) -> int:
    """Append a node of LightGBM's JSON dump and its descendants to `nodes`, and return its index.

    Each entry of `nodes` is [feature or LEAF, threshold or output, index of the right child]. The
    nodes go in depth-first order, so a left child needs no index.
    """
    index = len(nodes)
    if "leaf_value" in node:
        nodes.append([LEAF, node["leaf_value"], 0])
        return index
    entry = [node["split_feature"], node["threshold"]]
    nodes.append(entry)
    _append_subtree(node["left_child"], nodes)
    right_child = _append_subtree(node["right_child"], nodes)
    entry.append(right_child)
    return index


@Kernel
def _add_leaf_values(
    first_row: int,
    stop_row: int,
    rows: Singles,
    roots: Ints,
    features: Ints,
    values: Floats,
    right_children: Ints,
    sums: Floats,
) -> None:
    """Run rows `first_row:stop_row` down every tree, and add the leaves' outputs to `sums`.

    `rows` is (rows, features), and the four arrays after it are the fields of `Trees`. `@Kernel`
    compiles this with Numba.
    """
    for row in range(first_row, stop_row):
        for root in roots:
            node = root
            while features[node] != LEAF:
                if rows[row, features[node]] <= values[node]:
                    node += 1  # the left child
                else:
                    node = right_children[node]
            sums[row] += values[node]
