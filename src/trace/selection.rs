//! The part of an array that is a channel: its live chains, its whole packets, and its occupied bins.

use num_complex::Complex64;

use super::array::Array;

/// A bin this far below the median one, behind a cliff of this height, holds only noise.
const EMPTY: f64 = 0.01;
const CLIFF: f64 = 30.0;
const SAMPLED: usize = 256;

pub const SNAPSHOTS: usize = 0;
pub const BINS: usize = 1;
pub const RX: usize = 2;
pub const TX: usize = 3;
pub const USUAL_AXES: [usize; 4] = [SNAPSHOTS, BINS, RX, TX];

/// Padding is zero or NaN.
fn is_present(value: Complex64) -> bool {
    value != Complex64::ZERO && !value.is_nan()
}

pub struct Selection {
    values: Vec<Complex64>,
    /// Where each index along each axis puts an entry among the values.
    offsets: [Vec<usize>; 4],
    /// The indices that are kept along each axis.
    pub kept: [Vec<usize>; 4],
}

impl Selection {
    /// All of an array, whose axes have these `roles`. Those with the same role are joined into one.
    pub fn new(array: Array, roles: &[usize]) -> Self {
        let strides = array.strides();
        Self::with_strides(array.values, &array.shape, strides, roles)
    }

    /// [`Self::new`] for `values` that lie these `strides` apart. A stride of 0 repeats them along its axis.
    pub fn with_strides(values: Vec<Complex64>, shape: &[usize], strides: Vec<usize>, roles: &[usize]) -> Self {
        let mut offsets = [(); 4].map(|()| vec![0]);
        for ((&role, &size), stride) in roles.iter().zip(shape).zip(strides) {
            offsets[role] = offsets[role].iter().flat_map(|outer| (0..size).map(move |k| outer + k * stride)).collect();
        }
        Self { values, kept: offsets.each_ref().map(|axis| (0..axis.len()).collect()), offsets }
    }

    pub fn shape(&self) -> [usize; 4] {
        self.kept.each_ref().map(Vec::len)
    }

    fn place(&self, index: [usize; 4]) -> usize {
        (0..4).map(|axis| self.offsets[axis][self.kept[axis][index[axis]]]).sum()
    }

    pub fn entry(&self, index: [usize; 4]) -> Complex64 {
        self.values[self.place(index)]
    }

    pub fn entry_mut(&mut self, index: [usize; 4]) -> &mut Complex64 {
        let place = self.place(index);
        &mut self.values[place]
    }

    /// Up to [`SAMPLED`] snapshots, evenly spread, which are enough to judge the bins by.
    pub fn sampled_snapshots(&self) -> impl Iterator<Item = usize> + use<> {
        let snapshots = self.shape()[SNAPSHOTS];
        (0..snapshots).step_by(snapshots.div_ceil(SAMPLED))
    }

    /// The entries of one bin's matrix.
    pub fn matrix(&self, snapshot: usize, bin: usize) -> impl Iterator<Item = Complex64> {
        let [.., receivers, transmitters] = self.shape();
        (0..receivers * transmitters).map(move |k| self.entry([snapshot, bin, k / transmitters, k % transmitters]))
    }

    /// Keeps those along an axis whose places pass a test, and returns how many did not.
    pub fn retain(&mut self, axis: usize, keeps: impl Fn(&Self, usize) -> bool) -> usize {
        let kept: Vec<usize> =
            (0..self.kept[axis].len()).filter(|&k| keeps(self, k)).map(|k| self.kept[axis][k]).collect();
        std::mem::replace(&mut self.kept[axis], kept).len() - self.kept[axis].len()
    }

    fn has_chain(&self, snapshot: usize, side: usize, chain: usize) -> bool {
        let (shape, other_side) = (self.shape(), RX + TX - side);
        (0..shape[BINS] * shape[other_side]).any(|k| {
            let mut index = [snapshot, k / shape[other_side], chain, chain];
            index[other_side] = k % shape[other_side];
            is_present(self.entry(index))
        })
    }

    fn has_bin(&self, snapshot: usize, bin: usize) -> bool {
        self.matrix(snapshot, bin).any(is_present)
    }

    /// Keeps the first `antennas` on each side that are not mostly padding, and the packets that have them all.
    /// Returns those of them that are empty throughout, by side.
    pub fn keep_chains(&mut self, antennas: gcmb_blocks::Array) -> Vec<(usize, usize)> {
        let (sides, mut dead) = ([(RX, antennas.rx), (TX, antennas.tx)], Vec::new());
        for (side, antennas) in sides {
            let packets = |chain| (0..self.shape()[SNAPSHOTS]).filter(|&t| self.has_chain(t, side, chain)).count();
            let counts: Vec<usize> = (0..self.shape()[side]).map(packets).collect();
            let mut ranked = counts.clone();
            ranked.sort_unstable_by(|a, b| b.cmp(a));
            self.retain(side, |_, chain| 2 * counts[chain] >= ranked[antennas - 1]);
            self.kept[side].truncate(antennas);
            dead.extend((0..antennas).filter(|&k| counts[self.kept[side][k]] == 0).map(|k| (side, k)));
        }
        let chains = || sides.into_iter().flat_map(|(side, antennas)| (0..antennas).map(move |chain| (side, chain)));
        let all = self.kept[SNAPSHOTS].clone();
        self.retain(SNAPSHOTS, |own, t| {
            chains().all(|chain| dead.contains(&chain) || own.has_chain(t, chain.0, chain.1))
        });
        if self.kept[SNAPSHOTS].is_empty() {
            self.kept[SNAPSHOTS] = all;
        }
        dead
    }

    /// Keeps the bins that most packets have and that hold more than noise, and the packets of that width.
    pub fn keep_bins(&mut self) {
        let [snapshots, bins, ..] = self.shape();
        let is_common: Vec<bool> =
            (0..bins).map(|bin| 2 * (0..snapshots).filter(|&t| self.has_bin(t, bin)).count() >= snapshots).collect();
        let common = is_common.iter().filter(|&&is_common| is_common).count();
        // A value that a card has rounded to zero is no padding.
        let fits =
            |own: &Self, t: usize| (0..bins).filter(|&bin| own.has_bin(t, bin) != is_common[bin]).count() <= common / 8;
        if common == 0 || !(0..snapshots).any(|t| fits(self, t)) {
            return;
        }
        self.retain(SNAPSHOTS, fits);
        let power =
            |bin: usize| (0..self.shape()[SNAPSHOTS]).flat_map(|t| self.matrix(t, bin)).map(|z| z.norm_sqr()).sum();
        let powers: Vec<f64> = (0..bins).map(|bin| if is_common[bin] { power(bin) } else { 0.0 }).collect();
        let mut ranked: Vec<f64> = (0..bins).filter(|&bin| is_common[bin]).map(|bin| powers[bin]).collect();
        ranked.sort_unstable_by(f64::total_cmp);
        let is_low = |bin: usize| powers[bin] < EMPTY * ranked[common / 2];
        let mut is_empty: Vec<bool> = is_common.iter().map(|is_common| !is_common).collect();
        let all: Vec<usize> = (0..bins).collect();
        for run in all.chunk_by(|&a, &b| is_low(a) == is_low(b)).filter(|run| is_low(run[0])) {
            let (first, last) = (run[0], run[run.len() - 1]);
            let is_cliff =
                |inside: usize, outside: usize| powers.get(outside).is_none_or(|&high| high > CLIFF * powers[inside]);
            // A notch of the channel's own may be as steep, but only by chance at an edge or at DC.
            let is_in_place = [0, bins / 2, bins - 1].iter().any(|place| run.contains(place));
            if is_in_place && is_cliff(first, first.wrapping_sub(1)) && is_cliff(last, last + 1) {
                is_empty[first..=last].fill(true);
            }
        }
        self.retain(BINS, |_, bin| !is_empty[bin]);
    }
}
