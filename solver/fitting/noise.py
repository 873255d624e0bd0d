"""What the residuals say about the noise, and how far such noise can move a fit.

A rig's noise is slow, and a fit absorbs much of it, so the residuals understate it. Here the noise has the
covariance sigma^2 (I + ratio K): a white part, and a slow part K. That is exponentially correlated, with or
without a weak and much slower tail, or near 1/f, or a smooth drift. Each of 1,000 such models is weighted by
its restricted likelihood (REML; Patterson and Thompson, 1971), which allows for what the fit absorbed. Traces
are first averaged into about 150 bins.
"""

import math
import zlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from solver.arrays import Floats, Indices
from solver.fitting.task import Mask, Observation

_BINS = 150
_DENSEST = 8.0
"""Where the constants act most, bins are up to this many times as narrow as elsewhere."""
_GAP = 10
"""A pause of this many usual steps ends a bin."""
_MOST_GAPS = 20

_CORRELATION_TIMES = 9
_SLOPES = (0.0, 0.2)
"""A sum of exponential parts with variances in proportion to time^slope has the spectrum 1/f^(1 + slope)."""
_PAIRS = 6
_POWER_OF_TAIL = 8
"""Each of the quicker exponential parts may have a slow tail, of this many times its power at 0 Hz."""
_DRIFTS = (0.04, 0.12, 0.36)
"""The times over which a drift changes, against the length of the trace."""
_RATIOS = np.append(0, np.geomspace(1e-6, 1e6, 49))
"""The variance of the slow part, over that of the white part."""
_PRIOR_OF_WHITE = 0.5
_PRIOR_OF_SLOW_PARTS = (0.4, 0.2, 0.3, 0.1)
"""The shares of the exponential ones, the power laws, those with a tail and the drifts."""
_FEWEST_FOR_OWN_SIZE = 30
_FEWEST_FOR_OWN_NOISE = 200
"""An electrode with this many samples has a noise of its own kind. The others share one."""
_STRETCHES = 200
_NEGLIGIBLE = 1e-5
_RIDGE = 1e-11
"""It keeps every pivot above 0 when one column is a combination of others."""


@dataclass(frozen=True, kw_only=True)
class BinnedTrace:
    """A trace's residuals and directions, averaged over bins. Arrays are indexed [bin] unless they say more.

    A direction d is a change of the model, such as its derivative by a free number. Its score is the sum of
    weight * d * noise over the window, which is what moves the fit along d.
    """

    starts: Floats
    ends: Floats
    counts: Floats
    residuals: Floats
    """Each bin's mean of data less model."""
    directions: Floats
    """Each bin's mean of each direction, as [bin, direction]."""
    scores: Floats
    """What a unit of noise throughout a bin adds to each score, as [bin, direction]."""
    scatter: Floats
    """The products [bin, direction, direction] of the samples' scores, about each bin's mean."""
    misfits: Floats
    """The means [bin, shape] of some shapes that a wrong model would leave in the residuals."""
    has_baseline: bool
    weight: float
    fast_variance: float
    """Half the mean square of the step from one residual to the next."""

    def with_misfits(self, shapes: Iterable[Floats | Mask]) -> "BinnedTrace":
        """Add some shapes, each indexed [sample]."""
        firsts = (np.cumsum(self.counts) - self.counts).astype(np.intp)
        return replace(self, misfits=np.transpose([bin_means(shape, firsts) for shape in shapes]))


def bin_means(values: Floats | Mask, firsts: Indices) -> Floats:
    """Average `values[..., sample]` over the bins that begin at these samples."""
    sums = np.add.reduceat(values, firsts, axis=-1, dtype=float)
    return np.asarray(sums / np.diff(firsts, append=values.shape[-1]))


def bin_trace(observation: Observation, residuals: Floats, directions: Floats) -> BinnedTrace:
    """Average `residuals[sample]` and `directions[direction, sample]`. It leaves `misfits` empty."""
    times, in_window, in_baseline = observation.times, observation.in_window, observation.in_baseline
    firsts = _first_samples(times, directions, in_window)
    counts = np.diff(firsts, append=len(times))
    # The baseline's mean is subtracted from every sample, and its noise with it.
    of_baseline = (directions @ in_window)[:, None] / max(in_baseline.sum(), 1)
    sums, scatter = [], []
    for part in map(slice, firsts, firsts + counts):
        scores = observation.weight * (
            directions[:, part] * in_window[part] - of_baseline * in_baseline[part]
        )
        sums.append(scores.sum(axis=1))
        scores -= sums[-1][:, None] / scores.shape[1]
        scatter.append(scores @ scores.T)
    return BinnedTrace(
        starts=times[firsts],
        ends=times[firsts + counts - 1],
        counts=counts.astype(float),
        residuals=bin_means(residuals, firsts),
        directions=bin_means(directions, firsts).T,
        scores=np.array(sums),
        scatter=np.array(scatter),
        misfits=np.zeros((len(firsts), 0)),
        has_baseline=observation.has_baseline,
        weight=observation.weight,
        fast_variance=float(np.square(np.diff(residuals)).sum() / (2 * len(times))),
    )


def _first_samples(times: Floats, directions: Floats, in_window: Mask) -> Indices:
    """Cut the samples into bins, and give the first sample of each."""
    if len(times) <= _BINS:
        return np.arange(len(times))
    squares = (np.square(each) * in_window for each in directions)
    leverage = sum(each / (each.mean() + np.finfo(float).tiny) for each in squares) / len(directions)
    reached = np.cumsum(np.minimum(1 + np.sqrt(leverage), _DENSEST))
    cuts = np.searchsorted(reached, reached[-1] * np.arange(_BINS) / _BINS)
    return np.union1d(cuts, pauses(times))


def pauses(times: Floats) -> Indices:
    """Give the first sample after each of the longest gaps in a trace. No bin may span one."""
    steps = np.diff(times)
    long = np.flatnonzero(steps > _GAP * np.median(steps))
    return 1 + long[np.argsort(steps[long], kind="stable")[-_MOST_GAPS:]]


@dataclass(frozen=True)
class _Likelihood:
    """Each noise model's posterior probability, and its weighted sum of squared residuals."""

    probabilities: Floats
    squares: Floats
    freedom: int


class Noise:
    """The noise of some traces, which has the same spectrum in all of them but not the same size.

    The first `fitted` directions of the traces are the ones in which the fit has moved the model.
    """

    def __init__(self, traces: Sequence[BinnedTrace], fitted: int) -> None:
        times = _correlation_times(traces)
        self._prior = _prior(sum(trace.counts.sum() for trace in traces))
        sizes = _sizes(traces)
        shared = _independent([trace.directions[:, :fitted] for trace in traces], traces)
        self._plain, self._with_misfits = _Regression(), _Regression()
        self._products: Floats = np.zeros(1)
        self._traces, self._sizes, self._times = traces, sizes, times
        cuts = spectra = None
        for trace, size, columns in zip(traces, sizes, shared, strict=True):
            if cuts != (cuts := (trace.starts.tobytes(), trace.ends.tobytes(), trace.counts.tobytes())):
                kernels = _kernels(trace, times)  # sweeps of one protocol have the same bins
                spectra = np.linalg.eigh(kernels * np.sqrt(np.outer(trace.counts, trace.counts)))
            self._products = self._products + size * _products_of_scores(trace, kernels)
            offset = np.ones((len(columns), int(trace.has_baseline)))
            own = _own_columns(trace, offset, columns if len(traces) == 1 else columns[:, :0])
            grams, log_determinants = _whitened(trace, spectra, [own, columns, trace.residuals[:, None]])
            self._with_misfits.add(grams / size, log_determinants, own.shape[1], len(own))
            kept = np.r_[: offset.shape[1], own.shape[1] : grams.shape[-1]]
            self._plain.add(grams[:, kept][:, :, kept] / size, log_determinants, offset.shape[1], len(own))
        self._posterior = self._plain.likelihood(self._prior)

    @property
    def covariance(self) -> Floats:
        """The covariance [direction, direction] of the scores, averaged over the noise models."""
        found = self._posterior
        return np.tensordot(found.probabilities * found.squares / max(found.freedom, 1), self._products, 1)

    def bin_covariances(self) -> Iterator[Floats]:
        """Yield each trace's covariance [bin, bin] of the noise, averaged over the noise models."""
        found = self._posterior
        variances = (found.probabilities * found.squares / max(found.freedom, 1)).reshape(-1, len(_RATIOS))
        for trace, size in zip(self._traces, self._sizes, strict=True):
            slow = np.tensordot(variances @ _RATIOS, _kernels(trace, self._times), 1)
            yield size * (np.diag(variances.sum() / trace.counts) + slow)

    def margin(self, combinations: Floats, level: float) -> Floats:
        """Give the half-width of the central interval of each of `combinations[k, direction]` of the scores.

        Over the noise models each is a mixture of normal distributions, whose quantile is found by bisection
        and then widened as Student's t is.
        """
        from scipy import special

        found = self._posterior
        if found.freedom < 1:
            return np.where(combinations @ self._products[0] @ combinations.T > 0, np.inf, 0).diagonal()
        likely = found.probabilities > _NEGLIGIBLE
        variances = np.einsum("kc,mcd,kd->km", combinations, self._products[likely], combinations)
        spreads = np.sqrt(np.maximum(variances * found.squares[likely] / found.freedom, 1e-300))
        tail = (1 - level) / 2
        low, high = spreads.min(axis=1), spreads.max(axis=1)
        for _ in range(20):
            middle = np.sqrt(low) * np.sqrt(high)
            beyond = (
                special.ndtr(special.ndtri(tail) * middle[:, None] / spreads) @ found.probabilities[likely]
            )
            low, high = np.where(beyond > tail, middle, low), np.where(beyond > tail, high, middle)
        return np.asarray(-special.stdtrit(found.freedom, tail) * high)

    def chance_of_roughness(self) -> float:
        """Give the probability that the slow part is not smooth. A wrong model's residuals mostly are."""
        by_part = self._posterior.probabilities.reshape(-1, len(_RATIOS))
        return float(by_part[: -len(_DRIFTS)].sum())

    def chance_of_misfit(self) -> float:
        """Give the chance that noise alone would follow the `misfits` as closely as the residuals do."""
        from scipy import special

        plain, wider = self._posterior, self._with_misfits.likelihood(self._prior)
        shapes = plain.freedom - wider.freedom
        if shapes < 1 or wider.freedom < 1:
            return 1.0
        ratios = np.maximum(plain.squares / wider.squares - 1, 0) * wider.freedom / shapes
        return float(wider.probabilities @ special.fdtrc(shapes, wider.freedom, ratios))


def noises_of(
    binned: Mapping[Observation, BinnedTrace], fitted: int
) -> list[tuple[list[Observation], Noise]]:
    """Sort the traces into those that share a kind of noise, and give each group with its noise."""
    by_site: dict[tuple[bool, int], list[Observation]] = {}
    for observation in binned:
        by_site.setdefault((observation.is_current, observation.site), []).append(observation)
    pools: dict[tuple[bool, int], list[Observation]] = {}
    for (is_current, site), traces in by_site.items():
        is_long = sum(len(trace.times) for trace in traces) >= _FEWEST_FOR_OWN_NOISE
        pools.setdefault((is_current, site if is_long else -1), []).extend(traces)
    return [(pool, Noise([binned[each] for each in pool], fitted)) for pool in pools.values()]


def shared_noise(curves: dict[Observation, Floats]) -> float:
    """Give the factor on the variance that comes from noise which traces have in common, such as flicker.

    For traces at the same times, it is the variance of their residuals' sum over the sum of the variances.
    """
    together: dict[tuple[int, int], list[Floats]] = {}
    for observation, curve in curves.items():
        size = -(-len(curve) // _STRETCHES)
        sums = (observation.values - curve)[: len(curve) // size * size].reshape(-1, size).sum(axis=1)
        steps = np.diff(sums)  # unlike the residuals, these are nearly independent of one another
        if steps.any():
            key = observation.setup, zlib.crc32(observation.times.tobytes())
            together.setdefault(key, []).append(steps / np.linalg.norm(steps))
    factor = 1.0
    for group in together.values():
        found = float(np.square(np.sum(group, axis=0)).sum()) / len(group)
        by_chance = math.sqrt(3 * (1 - 1 / len(group)) / len(group[0]))
        if found > 1 + 3.5 * by_chance:
            factor = max(factor, found)
    return factor


class _Regression:
    """Generalised least squares under every noise model at once, built up a trace at a time.

    With covariance C, columns X and the residuals' least sum of squares S on f degrees of freedom, the
    restricted log likelihood is -(log det C + log det X'C^-1 X + f log S) / 2. A gram is the array
    [model, column, column] of the products a'C^-1 b.
    """

    def __init__(self) -> None:
        self._grams: Floats = np.zeros(1)
        self._log_determinants: Floats = np.zeros(1)
        self._freedom = 0

    def add(self, grams: Floats, log_determinants: Floats, own: int, bins: int) -> None:
        """Take the products of a trace's `own` columns, then the shared columns, then the residuals."""
        grams, absorbed = _eliminate(grams, own)
        self._grams = self._grams + grams
        self._log_determinants = self._log_determinants + log_determinants + absorbed
        self._freedom += bins - own

    def likelihood(self, prior: Floats) -> _Likelihood:
        shared = self._grams.shape[-1] - 1
        left, absorbed = _eliminate(self._grams, shared)
        squares = left[:, 0, 0] + 1e-200
        freedom = self._freedom - shared
        logs = -(self._log_determinants + absorbed + freedom * np.log(squares)) / 2
        weights = prior * np.exp(np.minimum(logs - logs[prior > 0].max(), 0))
        return _Likelihood(weights / weights.sum(), squares, freedom)


def _eliminate(grams: Floats, count: int) -> tuple[Floats, Floats]:
    """Regress on the first columns. Give the products of what is left, and those columns' log determinant."""
    log_determinants = np.zeros(len(grams))
    for _ in range(count):
        pivots = grams[:, 0, 0]
        log_determinants += np.log(pivots)
        grams = grams[:, 1:, 1:] - grams[:, 1:, :1] * (grams[:, :1, 1:] / pivots[:, None, None])
    return grams, log_determinants


def _correlation_times(traces: Sequence[BinnedTrace]) -> Floats:
    """Spread times from the length of a narrow bin to that of the longest trace."""
    steps = np.concatenate([np.diff(trace.starts) for trace in traces])
    if not (steps > 0).any():
        return np.ones(_CORRELATION_TIMES)
    longest = max(trace.ends[-1] - trace.starts[0] for trace in traces)
    return np.geomspace(np.quantile(steps[steps > 0], 0.1) / 2, longest, _CORRELATION_TIMES)


def _mixtures(times: Floats) -> Floats:
    """Give each slow part as its shares [part, time] of the exponential ones."""
    alone = np.eye(len(times))
    tails = np.minimum(_POWER_OF_TAIL * times[:_PAIRS] / times[-2], 1)
    shares = np.vstack(
        [alone, times ** np.array(_SLOPES)[:, None], alone[:_PAIRS] + np.outer(tails, alone[-2])]
    )
    return np.asarray(shares / shares.sum(axis=1, keepdims=True))


def _prior(samples: float) -> Floats:
    """Give the prior of each model. A slow part that is too weak to matter counts as none."""
    counts = np.array([_CORRELATION_TIMES, len(_SLOPES), _PAIRS, len(_DRIFTS)])
    shares = np.repeat(_PRIOR_OF_SLOW_PARTS / counts, counts)
    matters = _RATIOS * samples > 1
    by_ratio = np.where(
        _RATIOS == 0, _PRIOR_OF_WHITE, (1 - _PRIOR_OF_WHITE) * matters / max(matters.sum(), 1)
    )
    return np.outer(shares, by_ratio).ravel()


def _sizes(traces: Sequence[BinnedTrace]) -> Floats:
    """Give the traces' variances relative to one another. Of short ones, only the weights can tell."""
    measured = all(trace.counts.sum() >= _FEWEST_FOR_OWN_SIZE for trace in traces)
    sizes = np.array([trace.fast_variance if measured else 1 / trace.weight for trace in traces])
    return np.maximum(sizes / sizes.max(), 1e-12) if sizes.any() else np.ones(len(traces))


def _kernels(trace: BinnedTrace, times: Floats) -> Floats:
    """Give the covariance [part, bin, bin] of the bins' means for every slow part, at a variance of 1."""
    rough = np.tensordot(_mixtures(times), _exponential_kernels(trace, times), 1)
    return np.concatenate([rough, _drift_kernels(trace)])


def _exponential_kernels(trace: BinnedTrace, times: Floats) -> Floats:
    """Give the covariances [time, bin, bin] of the bins' means, for the correlation exp(-lag / time)."""
    widths = np.maximum((trace.ends - trace.starts) / times[:, None], 1e-12)
    means = -np.expm1(-widths) / widths
    gaps = np.maximum(trace.starts[:, None] - trace.ends, trace.starts - trace.ends[:, None]).clip(min=0)
    kernels: Floats = np.exp(-(gaps / times[:, None, None]).clip(max=50))
    kernels *= means[:, :, None] * means[:, None, :]
    bins = np.arange(len(gaps))
    kernels[:, bins, bins] = np.where(widths < 1e-4, 1 - widths / 3, 2 * (1 - means) / widths)
    return kernels


def _drift_kernels(trace: BinnedTrace) -> Floats:
    """Give the covariances [drift, bin, bin] for a Gaussian correlation, which is long against a bin."""
    middles = (trace.starts + trace.ends) / 2
    lags = (middles[:, None] - middles) / (np.ptp(middles) or 1)
    return np.asarray(np.exp(-np.square(np.divide.outer(lags, _DRIFTS).T).clip(max=100) / 2))


def _products_of_scores(trace: BinnedTrace, kernels: Floats) -> Floats:
    """Give the covariance [model, direction, direction] of the scores, for a white part of variance 1."""
    white = (trace.scores.T / trace.counts) @ trace.scores + trace.scatter.sum(axis=0)
    # Within a bin the slow part is taken as white, at the level that it has on the scale of that bin.
    variances = kernels.diagonal(axis1=1, axis2=2)
    within = np.tensordot(trace.counts * variances * (1 - variances), trace.scatter, 1)
    slow = trace.scores.T @ kernels @ trace.scores + within
    products: Floats = white + slow[:, None] * _RATIOS[:, None, None]
    return products.reshape(-1, *white.shape)


def _whitened(trace: BinnedTrace, spectra: Any, columns: Sequence[Floats]) -> tuple[Floats, Floats]:
    """Give the columns' products under each model's inverse covariance, and its log determinant."""
    roots = np.sqrt(trace.counts)[:, None]
    eigenvalues, modes = spectra
    amplitudes = modes.swapaxes(1, 2) @ (np.hstack(columns) * roots)
    variances = 1 + _RATIOS[:, None] * eigenvalues.clip(min=0)[:, None, :]
    count = amplitudes.shape[-1]
    pairs = (amplitudes[:, :, :, None] * amplitudes[:, :, None, :]).reshape(len(modes), -1, count**2)
    grams = ((1 / variances) @ pairs).reshape(-1, count, count) * (1 + _RIDGE * np.eye(count))
    return grams, np.log(variances).sum(axis=2).ravel()


def _independent(columns: list[Floats], traces: Sequence[BinnedTrace]) -> Iterator[Floats]:
    """Replace columns that run through all the traces by a basis of what they add to the baselines."""
    centred = [
        part - trace.has_baseline * part.mean(axis=0) for part, trace in zip(columns, traces, strict=True)
    ]
    basis = _basis(np.vstack(centred), np.vstack(columns))
    return iter(np.split(basis, np.cumsum([len(part) for part in columns])[:-1]))


def _own_columns(trace: BinnedTrace, offset: Floats, shared: Floats) -> Floats:
    """Give the trace's offset if it has one, and then a basis of what its misfits add."""
    known = np.linalg.qr(np.hstack([offset, shared]))[0]
    basis = _basis(trace.misfits - known @ (known.T @ trace.misfits), trace.misfits)
    return np.hstack([offset, basis[:, : len(basis) // 5]])


def _basis(columns: Floats, originals: Floats) -> Floats:
    """Give an orthonormal basis of the columns, without what is tiny against the `originals`."""
    lengths = np.linalg.norm(originals, axis=0)
    basis, strengths, _ = np.linalg.svd(columns / np.where(lengths > 0, lengths, 1), full_matrices=False)
    return np.asarray(basis[:, strengths > _NEGLIGIBLE])
