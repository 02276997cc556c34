//! Exact ML and max-log LLRs for two symbols in one use of any 2×2 channel: FPMB and plain SVD. Each of one symbol's M
//! points is tried, and the other symbol is rounded. The short stage tries only a window of points around the zero-forcing
//! estimate, as wide as its noise calls for.

use crate::code::Code;
use crate::detect::answer::{Answer, put_llrs};
use crate::detect::{Effort, Job, Observation, Stage, Wanted};
use crate::modulation::{Axis, Constellation, put_levels};
use crate::simd::*;

const MOST_LEVELS: usize = 16;
/// A window reaches this many of that noise's standard deviations to either side.
const WINDOW_REACH: f32 = 2.0;

/// As a plan's first pass this is its fast path. As the second, it fills only the LLRs that the job wants.
pub(in crate::detect) fn detect(
    &Job { code, stage, wanted, .. }: &Job,
    observation: &Observation,
    answer: Answer,
) -> Effort {
    let effort = vectorised!(simd => run_groups(simd, code, observation, stage, wanted, answer));
    Effort { fast: if stage == Stage::First { effort.codewords } else { effort.fast }, ..effort }
}

/// One group's channel, with the `far` symbol tried and the `near` one rounded.
struct Order<S: Simd> {
    near: Axis,
    far: Axis,
    /// The rows that give the near symbol's level indices, and twice the far one's matched filter without the near one.
    rows: [[Cx<S>; 2]; 2],
    /// How the far symbol moves those indices.
    lean: Cx<S>,
    /// The weights of the squares of the near symbol's error and of the far symbol.
    weights: [Real<S>; 2],
}

/// What one use of the channel gave.
struct Target<S: Simd> {
    ideal: Cx<S>,
    matched: Cx<S>,
    /// The metric of each level of the far symbol's real and imaginary part.
    outer: [[Real<S>; MOST_LEVELS]; 2],
}

impl<S: Simd> Order<S> {
    #[inline(always)]
    fn new([a, b]: [[Cx<S>; 2]; 2], [near, far]: [Axis; 2], per_noise: Real<S>) -> Self {
        let power = (a[0].power() + a[1].power()).max(1e-30);
        let (inverse, determinant) = (power.recip(), a[0] * b[1] - a[1] * b[0]);
        let (along, across) = (inverse * near.step.recip(), determinant.conj().scale(inverse * per_noise * 2.0));
        let first = [a[0].conj().scale(along), a[1].conj().scale(along)];
        Self {
            near,
            far,
            rows: [first, [-(across * a[1]), across * a[0]]],
            lean: -first[0].mul_add(b[0], first[1] * b[1]),
            weights: [power * per_noise * (near.step * near.step), determinant.power() * inverse * per_noise],
        }
    }

    #[inline(always)]
    fn aim(&self, y: [Cx<S>; 2], target: &mut Target<S>) {
        let centre = splat(y[0].re.simd, (self.near.count - 1) as f32 / 2.0);
        target.ideal = self.rows[0][0].mul_add(y[0], self.rows[0][1].mul_add(y[1], Cx { re: centre, im: centre }));
        let matched = self.rows[1][0].mul_add(y[0], self.rows[1][1] * y[1]);
        target.matched = matched;
        for level in 0..self.far.count {
            let value = self.far.value(level);
            target.outer[0][level] = self.weights[1].mul_sub(value, matched.re) * value;
            target.outer[1][level] = self.weights[1].mul_sub(value, matched.im) * value;
        }
    }

    /// The near symbol's indices given the far one's real part, and given both.
    #[inline(always)]
    fn given_real(&self, target: &Target<S>, value: Real<S>) -> Cx<S> {
        Cx { re: self.lean.re.mul_add(value, target.ideal.re), im: self.lean.im.mul_add(value, target.ideal.im) }
    }

    #[inline(always)]
    fn given_both(&self, ideal: Cx<S>, value: Real<S>) -> Cx<S> {
        Cx { re: (-self.lean.im).mul_add(value, ideal.re), im: self.lean.re.mul_add(value, ideal.im) }
    }

    #[inline(always)]
    fn nearest(&self, Cx { re, im }: Cx<S>) -> Cx<S> {
        let last = (self.near.count - 1) as f32;
        Cx { re: re.max(0.0).min(last).round_ties_even(), im: im.max(0.0).min(last).round_ties_even() }
    }

    /// The metric without that of the far symbol's real part.
    #[inline(always)]
    fn metric(&self, target: &Target<S>, ideal: Cx<S>, level: usize) -> Real<S> {
        let ideal = self.given_both(ideal, splat(ideal.re.simd, self.far.value(level)));
        (ideal - self.nearest(ideal)).power().mul_add(self.weights[0], target.outer[1][level % MOST_LEVELS])
    }

    /// The levels on each axis of the short stage's window.
    #[inline(always)]
    fn window(&self) -> usize {
        let variances =
            (self.weights[1] * (2.0 * self.far.step * self.far.step)).max(1e-3).recip().min(self.far.count as f32);
        (usize::from((2.0 * WINDOW_REACH * (variances.reduce_sum() / LANES as f32).sqrt()) as u8) + 2)
            .min(self.far.count)
    }

    /// Writes the far symbol's LLRs, from a window of this many levels on each axis. Those beyond it keep about the metric
    /// that zero forcing gives them.
    #[inline(always)]
    fn llrs(&self, target: &Target<S>, width: usize, llrs: &mut [f32]) {
        let (simd, count, width) = (target.ideal.re.simd, self.far.count.min(MOST_LEVELS), width.min(MOST_LEVELS));
        let (never, per_level) =
            (splat(simd, f32::INFINITY), (self.weights[1] * (2.0 * self.far.step)).max(1e-20).recip());
        let (mut firsts, mut values, mut outer) = ([never; 2], [[never; MOST_LEVELS]; 2], [[never; MOST_LEVELS]; 2]);
        for (part, matched) in [target.matched.re, target.matched.im].into_iter().enumerate() {
            let spare = (count - width) as f32;
            firsts[part] = matched.mul_add(per_level, spare / 2.0).max(0.0).min(spare).round_ties_even();
            for level in 0..width {
                values[part][level] = firsts[part].mul_add(self.far.step, self.far.value(level));
                outer[part][level] = self.weights[1].mul_sub(values[part][level], matched) * values[part][level];
            }
        }
        let mut least = [[never; MOST_LEVELS]; 2];
        for real in 0..width {
            let (ideal, mut best) = (self.given_real(target, values[0][real]), never);
            for imaginary in 0..width {
                let ideal = self.given_both(ideal, values[1][imaginary]);
                let metric = (ideal - self.nearest(ideal))
                    .power()
                    .mul_add(self.weights[0], outer[0][real] + outer[1][imaginary]);
                (best, least[1][imaginary]) = (best.min(metric), least[1][imaginary].min(metric));
            }
            least[0][real] = best;
        }
        for part in 0..2 {
            let mut metrics = least[part];
            if width < count {
                // The near symbol's error adds 1 on average.
                let rest = outer[1 - part][(width - 1) / 2].min(outer[1 - part][width / 2]) + 1.0;
                for level in 0..count {
                    metrics[level] = target.outer[part][level] + rest;
                    for place in level.saturating_sub(count - width)..width.min(level + 1) {
                        metrics[level] =
                            firsts[part].simd_eq((level - place) as f32).select(least[part][place], metrics[level]);
                    }
                }
            }
            put_llrs(&metrics[..count], splat(simd, 1.0), &mut llrs[part * self.far.bits() * LANES..]);
        }
    }

    /// Writes the near symbol's labels, and then the far one's.
    #[inline(always)]
    fn decide(&self, target: &Target<S>, bytes: &mut [u8]) {
        let (simd, count) = (target.ideal.re.simd, self.far.count.min(MOST_LEVELS));
        let (mut best, mut far) = (splat(simd, f32::INFINITY), Cx::zero(simd));
        for real in 0..count {
            let ideal = self.given_real(target, splat(simd, self.far.value(real)));
            let (mut least, mut level) = (self.metric(target, ideal, 0), splat(simd, 0.0));
            for imaginary in 1..count {
                let metric = self.metric(target, ideal, imaginary);
                (level, least) =
                    (metric.simd_lt(least).select(splat(simd, imaginary as f32), level), least.min(metric));
            }
            least += target.outer[0][real];
            far = Cx::select(least.simd_lt(best), Cx { re: splat(simd, real as f32), im: level }, far);
            best = best.min(least);
        }
        let ideal = self.given_real(target, far.re.mul_add(self.far.step, self.far.first));
        let near = self.nearest(self.given_both(ideal, far.im.mul_add(self.far.step, self.far.first)));
        let (near_bits, far_bits) = (self.near.bits(), self.far.bits());
        put_levels(near.re, near_bits, bytes);
        put_levels(near.im, near_bits, &mut bytes[2 * near_bits..]);
        put_levels(far.re, far_bits, &mut bytes[4 * near_bits..]);
        put_levels(far.im, far_bits, &mut bytes[4 * near_bits + 2 * far_bits..]);
    }
}

#[inline(always)]
fn run_groups<S: Simd>(
    simd: S,
    code: &Code,
    observation: &Observation,
    stage: Stage,
    wanted: Wanted,
    mut answer: Answer,
) -> Effort {
    let mut effort = Effort::uniform(observation.received.carriers() * observation.received.columns(), 0);
    let ([first, second], step) = (code.constellation().on_beams().map(Constellation::axis), code.bits(LANES, 1));
    let (mut position, mut target) =
        (0, Target { ideal: Cx::zero(simd), matched: Cx::zero(simd), outer: [[splat(simd, 0.0); MOST_LEVELS]; 2] });
    for group in 0..observation.received.groups() {
        let (cells, mut columns, mut total) =
            (observation.channel.group(group), [[Cx::zero(simd); 2]; 2], splat(simd, 0.0));
        for k in 0..4 {
            let (symbol, antenna) = (k / 2, k % 2);
            let weights = [Cx::splat(simd, code.generator(0, symbol)), Cx::splat(simd, code.generator(1, symbol))];
            columns[symbol][antenna] =
                cells[antenna].load(simd).mul_add(weights[0], cells[2 + antenna].load(simd) * weights[1]);
            total += cells[k].load(simd).power();
        }
        // A vanishing column still needs a direction, along which the other is split.
        let floor = total * 1e-12;
        for [top, bottom] in &mut columns {
            top.re = (top.power() + bottom.power()).simd_lt(floor).select(floor.sqrt(), top.re);
        }
        let per_noise = total.mul_add(1e-7, 1e-20).max(observation.noise_variance).recip();
        let orders = [
            Order::new([columns[1], columns[0]], [second, first], per_noise),
            Order::new(columns, [first, second], per_noise),
        ];
        let widths = match stage {
            Stage::Short => [orders[0].window(), orders[1].window()],
            _ => [first.count, second.count],
        };
        for column in observation.received.group(group).chunks_exact(2) {
            let y = [column[0].load(simd), column[1].load(simd)];
            match &mut answer {
                Answer::Llrs(llrs) => {
                    let mut nodes = 0;
                    for (symbol, order) in orders.iter().enumerate() {
                        let plane = position / LANES + symbol * 2 * first.bits();
                        if wanted.any(plane..plane + 2 * order.far.bits()) {
                            order.aim(y, &mut target);
                            order.llrs(&target, widths[symbol], &mut llrs[plane * LANES..]);
                            nodes += widths[symbol].pow(2);
                        }
                    }
                    effort.add_searches(if nodes > 0 { LANES } else { 0 }, nodes, false);
                }
                Answer::Bits(bytes) => {
                    orders[1].aim(y, &mut target);
                    orders[1].decide(&target, &mut bytes[position / 8..]);
                    effort.add_searches(LANES, second.count.pow(2), false);
                }
            }
            position += step;
        }
    }
    effort
}
