"""The extended Kalman filter (Bar-Shalom, Li and Kirubarajan, 2001, section 10.3).

    predict   x ← f(x),  P ← F P Fᵀ + Q
    expect    S = H P Hᵀ + R = L Lᵀ,  W = P Hᵀ L⁻ᵀ
    update    x ← x + W L⁻¹ (z − h(x)),  P ← P − W Wᵀ

In this square-root form P stays symmetric by construction. Each routine serves all the tracks of a
belief, sixteen at a time, and is the only Kalman filter in the package: named and unnamed targets,
each mode of an IMM, the smoother and its stitching all use it.
"""

from tracker.estimators.kalman.belief import Belief, is_beyond
from tracker.estimators.kalman.hypotheses import Hypotheses
from tracker.jit import routine, subroutine
from tracker.jit.lanes import groups, is_zero, lanes, larger, sqrt
from tracker.models.sensing.compiled import FIX, RIDING, CompiledSensor
from tracker.models.sensing.noise import deviation, robust_weight, wrapped
from tracker.numerics.functions import wrap
from tracker.readings.scan import Scan


def equip(belief: Belief) -> None:
    """Give a belief of one motion its methods."""
    belief.assign(predict=predict, expect=expect, update=update, adopt=_adopt)


@routine
def predict(belief: Belief) -> None:
    belief.motion.linearise(belief, belief.transition)
    p, n, drift = lanes(belief.covariance), len(belief.mean), lanes(belief.drift)
    f, q = lanes(belief.transition.jacobian), lanes(belief.transition.noise)
    for i in range(groups(belief.count)):
        if len(belief.motion.noisy):
            _shear(belief, i)
        else:
            half = lanes(belief.scratch)
            for a in range(n):
                for b in range(n):
                    total = f[a, 0, i] * p[0, b, i]
                    for k in range(1, n):
                        total += f[a, k, i] * p[k, b, i]
                    half[a, b, 0] = total
            for a in range(n):
                for b in range(a + 1):
                    total = q[a, b, i]
                    for k in range(n):
                        total += half[a, k, 0] * f[b, k, i]
                    p[a, b, i] = p[b, a, i] = total
        for a in range(0 if is_zero(drift[1, i]) else n):
            p[a, a, i] += drift[1, i] * (1.0 * belief.wraps[a])
        for a in belief.position:
            p[a, a, i] += drift[0, i]


@subroutine
def _shear(belief: Belief, i: int) -> None:
    """F P Fᵀ + Q in place, for a motion that says which few entries F and Q have."""
    p, shears, noisy = lanes(belief.covariance), belief.motion.shears, belief.motion.noisy
    for k in range(len(shears)):
        a, c = shears[k, 0], shears[k, 1]
        entry, before = lanes(belief.transition.jacobian)[a, c, i], p[a, c, i]
        for b in range(len(p)):
            if b != a:
                p[a, b, i] = p[b, a, i] = p[a, b, i] + entry * p[c, b, i]
        p[a, a, i] += entry * (before + p[a, c, i])
    for k in range(len(noisy)):
        a, b = noisy[k, 0], noisy[k, 1]
        p[a, b, i] = p[b, a, i] = p[a, b, i] + lanes(belief.transition.noise)[a, b, i]


@routine
def expect(belief: Belief, sensor: CompiledSensor, scan: Scan) -> None:
    x, h, r = lanes(belief.mean), lanes(belief.innovation.jacobian), lanes(belief.innovation.noise)
    for i in range(groups(belief.count)):
        dx = x[0, i] - sensor.pose[0]
        dy = x[1, i] - sensor.pose[1] if len(belief.position) > 1 else 0.0
        dz = x[sensor.height, i] - sensor.pose[3] if sensor.height else 0.0
        distance = sqrt(dx * dx + dy * dy + dz * dz)
        for c in range(sensor.size):
            component = sensor.components[c]
            sigma = deviation(component, distance)
            r[c, c, i] = sigma * sigma + scan.variance[component["row"]]
            for d in range(c):
                r[c, d, i] = 0.0
            for k in range(h.shape[1]):
                h[component["row"], k, i] = 0.0
    sensor.linearise(belief, belief.innovation)
    for i in range(belief.count if belief.on_earth else 0):
        belief.innovation.area[i] = 1.0
        if sensor.earthly == FIX and is_beyond(belief, i, belief.curvature.fixed):
            belief.curvature.fix(sensor, i)
        elif sensor.earthly == RIDING and is_beyond(belief, i, belief.curvature.askew):
            belief.curvature.ride(sensor, i)
    if sensor.first_variance:
        belief.widen_noise(sensor, scan)
    for c in range(sensor.size if sensor.curved else 0):
        row = sensor.components[c]["row"]
        for i in range(belief.count):
            belief.innovation.noise[c, c, i] += belief.innovation.left_out[row, i]
    factorise(belief, sensor)


@subroutine
def factorise(belief: Belief, sensor: CompiledSensor) -> None:
    factorise_groups(belief, sensor, 0, groups(belief.count))


@routine
def factorise_groups(belief: Belief, sensor: CompiledSensor, first: int, end: int) -> None:
    """From H and R: W, L⁻¹, and the sizes of S. This is Cholesky's method, a row at a time."""
    out, mapping, n, m = belief.innovation, sensor.mapping, len(belief.mean), sensor.size
    p, h, r = lanes(belief.covariance), lanes(out.jacobian), lanes(out.noise)
    w, whiten, row_of_s = lanes(out.gain), lanes(out.whiten), lanes(belief.scratch)
    for i in range(first, end):
        sharpness = lanes(out.sharpness)
        sharpness[i] = lanes(out.area)[i]
        for c in range(m):
            row = sensor.components[c]["row"]
            for s in range(n):
                w[c, s, i] = 0.0
            for k in range(len(mapping)):
                slope = h[row, k, i]
                for s in range(0 if mapping[k] < 0 or is_zero(slope) else n):
                    w[c, s, i] += slope * p[mapping[k], s, i]
            for d in range(c + 1):
                total, other = r[c, d, i], sensor.components[d]["row"]
                for k in range(len(mapping)):
                    if mapping[k] >= 0:
                        total += h[other, k, i] * w[c, mapping[k], i]
                row_of_s[0, d, 0], whiten[c, d, i] = total, 1.0 * (c == d)
            pivot = row_of_s[0, c, 0]
            lanes(out.spread)[c, i] = sqrt(larger(r[c, c, i], pivot))
            for d in range(c):
                factor = 0.0  # L[c, d]
                for e in range(d + 1):
                    factor += whiten[d, e, i] * row_of_s[0, e, 0]
                pivot -= factor * factor
                for s in range(n):
                    w[c, s, i] -= factor * w[d, s, i]
                for e in range(d + 1):
                    whiten[c, e, i] -= factor * whiten[d, e, i]
            scale = 1 / sqrt(larger(1e-6 * r[c, c, i], pivot))  # only rounding takes it so low
            sharpness[i] *= scale
            for s in range(n):
                w[c, s, i] *= scale
            for e in range(c + 1):
                whiten[c, e, i] *= scale


@routine
def mahalanobis(belief: Belief, sensor: CompiledSensor, scan: Scan, i: int, j: int) -> float:
    """The squared distance of detection j from track i. Leaves their `residual` and, if the
    detection has its own noise, their S."""
    return compare(belief, sensor, scan, i, j)


@subroutine
def compare(belief: Belief, sensor: CompiledSensor, scan: Scan, i: int, j: int) -> float:
    """The same, compiled into a loop over every pair."""
    if sensor.first_variance:
        belief.take_noise(sensor, scan, i, j)
    return _whiten(belief, sensor, scan, i, j)


@subroutine
def _whiten(belief: Belief, sensor: CompiledSensor, scan: Scan, i: int, j: int) -> float:
    out, squared = belief.innovation, 0.0
    residual, whiten = out.residual, out.whiten
    for c in range(sensor.size):
        component, white = sensor.components[c], 0.0
        difference = scan.values[component["row"], j] - out.expected[component["row"], i]
        residual[0, c] = wrapped(component, difference)
        for d in range(c + 1):
            white += whiten[c, d, i] * residual[0, d]
        residual[1, c] = white
        squared += white * white
    return squared


@routine
def update(belief: Belief, sensor: CompiledSensor, scan: Scan, pairs: Hypotheses) -> None:
    """One pair of weight 1 is the Kalman update. Otherwise the outcomes are merged by their moments
    (PDA): with whitened residuals ν and weights β, shift = Σ β ν and
    change = Σ β ν νᵀ − shift·shiftᵀ − Σ β I. Under heavy tails a far residual weighs less."""
    out, m, tails = belief.innovation, sensor.size, sensor.tails
    shift, change, residual, out.merged = out.shift, out.change, out.residual, False
    if sensor.first_variance:
        belief.pool_noise(sensor, scan, pairs)
    for i in range(groups(belief.count)):
        for c in range(m):
            lanes(shift)[c, i] = 0.0
            for d in range(m):
                lanes(change)[c, d, i] = 0.0
    for i in range(belief.count):
        total, merged = 0.0, False
        for e in range(pairs.start[i], pairs.start[i + 1]):
            share = pairs.weight[e]
            if share > 0:
                squared = _whiten(belief, sensor, scan, i, pairs.column[e])
                trust = min(1.0, robust_weight(squared, tails, m)) if tails > 0 else 1.0
                total, merged = total + share * trust, merged or share < 1
                for c in range(m):
                    shift[c, i] += share * trust * residual[1, c]
                    for d in range(m if share < 1 else 0):
                        change[c, d, i] += share * trust * trust * residual[1, c] * residual[1, d]
        out.merged |= merged
        for c in range(m):
            change[c, c, i] -= total
            for d in range(m if merged else 0):
                change[c, d, i] -= shift[c, i] * shift[d, i]
            for s in range(0 if total or out.sharpness[i] > 0 else len(belief.mean)):
                out.gain[c, s, i] = 0.0  # a model that gave NaN must not spoil a missed track
    correct(belief, m)


@routine
def correct(belief: Belief, m: int) -> None:
    """Apply the innovation's `shift` and `change`, over m components."""
    out, mean, row = belief.innovation, belief.mean, lanes(belief.scratch)
    x, p, w = lanes(mean), lanes(belief.covariance), lanes(out.gain)
    shift, change = lanes(out.shift), lanes(out.change)
    for i in range(groups(belief.count)):
        for a in range(len(x)):
            for c in range(m):
                x[a, i] += w[c, a, i] * shift[c, i]
                total = change[c, c, i] * w[c, a, i]
                for d in range(m if out.merged else 0):
                    total += change[c, d, i] * w[d, a, i] * (1.0 * (d != c))
                row[0, c, 0] = total
            # The subtraction is good to about 1e-16 of the old variance; never go below that.
            floor = 1e-14 * p[a, a, i]
            for b in range(a + 1):
                total = p[a, b, i]
                for c in range(m):
                    total += row[0, c, 0] * w[c, b, i]
                p[a, b, i] = p[b, a, i] = total
            p[a, a, i] = larger(floor, p[a, a, i])
    for a in range(len(mean)):
        for i in range(belief.count if belief.wraps[a] else 0):
            mean[a, i] = wrap(mean[a, i]) if out.change[0, 0, i] else mean[a, i]


@routine
def _adopt(belief: Belief, first: int, end: int) -> None:
    """One Gaussian is all that there is."""
