//! The signal processing of the `gcmb` link: Golden Coded Multiple Beamforming and its
//! relatives, an OFDM modem, FEC and a channel emulator. There are no threads, clocks, files or sockets here.
//!
//! Kernels work on [`Matrices`]: one small matrix for each subcarrier, 16 subcarriers to a SIMD group. The caller owns
//! the buffers, and a kernel allocates only when a buffer has to grow.
//!
//! Symbols have unit mean energy and channel entries unit mean power. With S streams the noise has variance
//! N0 = S / SNR in each complex entry.
//!
//! ```
//! use gcmb_blocks::beamform::Svd;
//! use gcmb_blocks::code::{Code, Scheme};
//! use gcmb_blocks::detect::{Decoder, Detector, Observation};
//! use gcmb_blocks::modulation::{Constellation, fill_prbs, map};
//! use gcmb_blocks::{Matrices, Random};
//!
//! let code = Code::new(Scheme::Gcmb, 2, Constellation::Qam16)?;
//! let mut random = Random::new(1);
//! let mut channel = Matrices::new(48, 2, 2);
//! random.add_noise(&mut channel, 1.0);
//! let mut svd = Svd::default();
//! svd.decompose(&channel);
//!
//! // One codeword on each of 48 subcarriers.
//! let mut sent = vec![0; code.bits(48, 2) / 8];
//! fill_prbs(7, &mut sent);
//! let [mut symbols, mut codewords, mut beams, mut received] = Default::default();
//! map(code.constellation(), &sent, 48, 2, &mut symbols);
//! code.encode(&symbols, &mut codewords);
//! Matrices::multiply(&channel, svd.v(), &mut beams);
//! Matrices::multiply(&beams, &codewords, &mut received);
//! random.add_noise(&mut received, 1e-6);
//!
//! let mut decoded = Vec::new();
//! let observation = Observation { channel: &beams, received: &received, noise_variance: 1e-6, ratios: &[] };
//! Decoder::new(Detector::Hybrid).decode(&code, &observation, &mut decoded);
//! assert_eq!(decoded, sent);
//! # Ok::<(), gcmb_blocks::Error>(())
//! ```

#[macro_use]
mod named;
#[macro_use]
mod simd;

pub mod align;
mod array;
pub mod beamform;
pub mod channel;
pub mod code;
mod correct;
pub mod detect;
mod error;
mod estimate;
pub mod fec;
mod frame;
mod linalg;
pub mod modulation;
pub mod ofdm;
mod precode;
mod random;
pub mod rate;
mod receive;
mod released;
pub mod resample;
pub mod staged;
#[doc(hidden)]
pub mod survey;
mod sync;

pub use array::Array;
pub use error::Error;
pub(crate) use error::ensure;
pub use linalg::{MAX_ANTENNAS, MAX_PORTS, Matrices};
pub use num_complex::Complex32;
pub use random::{Random, mix_seed};
pub use simd::{LANES, SimdPath};

#[cfg(test)]
#[path = "../tests/unit/known.rs"]
mod known;
