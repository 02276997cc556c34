//! The options of a run.

/// How a flowgraph is run. The default runs in real time, with seed 1, until it is stopped.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct RunOptions {
    /// Ends after this many frames.
    pub frames: Option<u64>,
    /// Ends after this much signal time.
    pub seconds: Option<f64>,
    /// Fixes an emulated run's counts, with any number of threads, on one SIMD path.
    pub seed: u64,
    /// Holds emulation and replay to the sample rate.
    pub paced: bool,
    /// Worker threads; `None` is one for each core, up to 16.
    pub threads: Option<usize>,
}

impl Default for RunOptions {
    fn default() -> Self {
        Self { frames: None, seconds: None, seed: 1, paced: true, threads: None }
    }
}
