//! The sorted, regularised QR decomposition that a sphere search walks (Wübben, Böhnke, Kühn and Kammeyer,
//! "MMSE extension of V-BLAST based on sorted QR decomposition", 2003).
//!
//! Each subcarrier sorts its columns in its own way, which lanes cannot, so this stands beside the lanes' `Qr`.

/// Columns are padded to a multiple of this, so that the compiler vectorises their loops.
const CHUNK: usize = 4;
type Chunk = [f32; CHUNK];

/// [B; √α·I] = Q·R with the columns reordered, weakest first, so that the search meets the strongest first.
#[derive(Clone, Debug, Default)]
pub(crate) struct SortedQr {
    pub size: usize,
    /// α.
    pub regularisation: f32,
    /// The column of B at each level.
    pub order: Vec<usize>,
    /// The lowest levels that do not interact, so that each is just rounded.
    pub rounded: usize,
    /// Chunks in a column of R, and in a column of Q.
    chunks: usize,
    q_chunks: usize,
    q: Vec<Chunk>,
    r: Vec<Chunk>,
    powers: Vec<f32>,
}

impl SortedQr {
    /// Factors the matrix `entry(row, column)`, of `size` columns. Columns stay together in runs of `run`.
    #[inline(always)]
    pub fn factor(
        &mut self,
        [rows, size]: [usize; 2],
        run: usize,
        regularisation: f32,
        entry: impl Fn(usize, usize) -> f32,
    ) {
        let (chunks, q_chunks) = (size.div_ceil(CHUNK), rows.div_ceil(CHUNK) + size.div_ceil(CHUNK));
        (self.size, self.chunks, self.q_chunks) = (size, chunks, q_chunks);
        reset(&mut self.q, q_chunks * size);
        reset(&mut self.r, chunks * size);
        self.order.clear();
        self.order.extend(0..size);
        self.powers.clear();
        for (column, values) in self.q.chunks_exact_mut(q_chunks).enumerate() {
            (0..rows).for_each(|row| values.as_flattened_mut()[row] = entry(row, column));
            self.powers.push(dot(values, values));
        }
        // The floor keeps a singular matrix factorable. The search undoes α exactly, whatever it is.
        self.regularisation = regularisation.max(1e-7 * self.powers.iter().sum::<f32>()).max(1e-20);
        for (column, values) in self.q.chunks_exact_mut(q_chunks).enumerate() {
            values[q_chunks - chunks..].as_flattened_mut()[column] = self.regularisation.sqrt();
        }
        for level in 0..size {
            if level.is_multiple_of(run) {
                let weakest = (level..size).step_by(run).min_by(|&a, &b| self.powers[a].total_cmp(&self.powers[b]));
                (0..run).for_each(|offset| self.swap(level + offset, weakest.unwrap_or(level) + offset));
            }
            self.eliminate(level);
        }
        let apart = |level: &usize| {
            let column = self.column(*level).as_flattened();
            column[..*level].iter().all(|entry| entry.abs() <= 1e-6 * column[*level])
        };
        self.rounded = (0..size).take_while(apart).count();
    }

    #[inline(always)]
    fn swap(&mut self, a: usize, b: usize) {
        if a != b {
            self.order.swap(a, b);
            self.powers.swap(a, b);
            (0..self.chunks).for_each(|k| self.r.swap(a * self.chunks + k, b * self.chunks + k));
            (0..self.q_chunks).for_each(|k| self.q.swap(a * self.q_chunks + k, b * self.q_chunks + k));
        }
    }

    /// One step of modified Gram–Schmidt.
    #[inline(always)]
    fn eliminate(&mut self, level: usize) {
        let (chunks, q_chunks, r) = (self.chunks, self.q_chunks, self.r.as_flattened_mut());
        let (pivot, later) = self.q[q_chunks * level..].split_at_mut(q_chunks);
        let length = dot(pivot, pivot).sqrt();
        pivot.as_flattened_mut().iter_mut().for_each(|entry| *entry *= length.recip());
        r[level * chunks * CHUNK + level] = length;
        for (column, values) in (level + 1..).zip(later.chunks_exact_mut(q_chunks)) {
            let shared = dot(pivot, values);
            values.as_flattened_mut().iter_mut().zip(pivot.as_flattened()).for_each(|(x, p)| *x -= shared * p);
            r[column * chunks * CHUNK + level] = shared;
            self.powers[column] -= shared * shared;
        }
    }

    /// A column of R.
    #[inline(always)]
    pub fn column(&self, level: usize) -> &[Chunk] {
        &self.r[level * self.chunks..][..self.chunks]
    }

    /// The floats that a padded vector takes.
    #[inline(always)]
    pub fn padded(&self) -> usize {
        self.chunks * CHUNK
    }

    /// `target` = Qᵀ·[`observed`; 0]. `observed` is zero-padded.
    #[inline(always)]
    pub fn project(&self, observed: &[f32], target: &mut [f32]) {
        let observed = &observed.as_chunks().0[..self.q_chunks - self.chunks];
        for (entry, column) in target.iter_mut().zip(self.q.chunks_exact(self.q_chunks)) {
            *entry = dot(column, observed);
        }
    }

    /// `below` = `above` − `value` · the column of `level`, in the rows under that level.
    #[inline(always)]
    pub fn cancel(&self, level: usize, value: f32, above: &[f32], below: &mut [f32]) {
        let rows = below.as_chunks_mut::<CHUNK>().0.iter_mut().zip(above.as_chunks::<CHUNK>().0);
        for ((below, above), column) in rows.zip(&self.column(level)[..level.div_ceil(CHUNK)]) {
            *below = std::array::from_fn(|k| above[k] - value * column[k]);
        }
    }
}

fn reset(values: &mut Vec<Chunk>, length: usize) {
    values.clear();
    values.resize(length, [0.0; CHUNK]);
}

#[inline(always)]
fn dot(a: &[Chunk], b: &[Chunk]) -> f32 {
    let sums = a.iter().zip(b).fold([0.0; CHUNK], |sum: Chunk, (a, b)| std::array::from_fn(|k| sum[k] + a[k] * b[k]));
    (sums[0] + sums[2]) + (sums[1] + sums[3])
}
