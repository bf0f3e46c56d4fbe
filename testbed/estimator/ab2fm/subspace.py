"""What every MUSIC needs: the signal subspace, its size, and the peaks of a spectrum."""

import numpy as np
from scipy.linalg import eigh

from isac.testbed.dsp.base import Complex, Real
from isac.testbed.dsp.peaks import parabolic_offset

# Eigenvalues this far under the largest are residue of phase noise and rounding, not paths.
_DYNAMIC_RANGE = 1e-4
# Noise alone passes this point of the Tracy-Widom law less than once in 100,000 tries.
_TRACY_WIDOM = 3.0


def signal_subspace(snapshots: Complex, rank: int) -> Complex:
    """The leading eigenvectors of the covariance of the rows of ``snapshots``, as rows.

    They come from the smaller of the two Gram matrices. There are at most ``rank``, and fewer
    when the snapshots span less.
    """
    count, size = snapshots.shape
    rank = max(1, min(rank, count, size - 1))
    wide = count < size
    gram = snapshots.conj() @ snapshots.T if wide else snapshots.T @ snapshots.conj()
    values, vectors = eigh(gram, subset_by_index=(len(gram) - rank, len(gram) - 1))
    spanned = values > 1e-12 * values[-1]
    rows = vectors.T[spanned]
    return np.asarray(rows @ snapshots / np.sqrt(values[spanned, None]) if wide else rows)


def has_signal(eigenvalues: Real, snapshots: int) -> bool:
    """Whether the largest eigenvalue stands above the largest that white noise gives."""
    n, size = np.sqrt(snapshots), np.sqrt(len(eigenvalues))
    edge = (n + size) ** 2 + _TRACY_WIDOM * (n + size) * (1 / n + 1 / size) ** (1 / 3)
    # With few snapshots that edge lies above all the power there is.
    share = min(edge / snapshots / len(eigenvalues), 0.999)
    return bool(eigenvalues.max() > share * eigenvalues.sum())


def count_signals(eigenvalues: Real, snapshots: int) -> int:
    """The minimum description length rule of Wax and Kailath, on falling eigenvalues."""
    size, tries = sorted((len(eigenvalues), snapshots))
    values = eigenvalues[:size] + _DYNAMIC_RANGE * eigenvalues[0]
    misfit = [np.log(values[k:].mean()) - np.log(values[k:]).mean() for k in range(size)]
    order = np.arange(size)
    length = tries * (size - order) * misfit + order * (2 * size - order) * np.log(tries) / 2
    return int(np.argmin(length))


def highest_peaks(grid: Real, height: Real, count: int) -> Real:
    """Where the ``count`` highest local maxima lie on an even grid, refined by a parabola."""
    left, middle, right = height[:-2], height[1:-1], height[2:]
    peaks = np.flatnonzero((middle > left) & (middle >= right))
    if len(peaks) == 0:
        return grid[[np.argmax(height)]]
    peaks = peaks[np.argsort(-middle[peaks])[:count]]
    shift = parabolic_offset(left[peaks], middle[peaks], right[peaks])
    return np.asarray(grid[peaks + 1] + shift * (grid[1] - grid[0]))
