"""Square roots of covariances that may be singular, as where a state has no noise."""

import math

from tracker.arrays import Floats
from tracker.jit.compiler import kernel


@kernel
def cholesky(covariance: Floats, root: Floats) -> None:
    """Write the lower triangular `root` for which root·rootᵀ = `covariance`.

    A state that the ones before it determine gets a column of zeros.
    """
    for j in range(len(root)):
        for i in range(len(root)):
            rest = covariance[i, j]
            for k in range(j):
                rest -= root[i, k] * root[j, k]
            if i == j:
                root[j, j] = math.sqrt(rest) if rest > 1e-12 * covariance[j, j] else 0.0
            else:
                root[i, j] = rest / root[j, j] if i > j and root[j, j] > 0 else 0.0
