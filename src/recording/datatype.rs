//! Sample formats.

use gcmb_blocks::Complex32;

use crate::Result;
use crate::error::refuse;

/// Decodes one channel of interleaved samples: the bytes from its first sample on, and the distance between samples.
type Decode = fn(&[u8], usize, &mut Vec<Complex32>);
/// The reverse.
type Encode = fn(&[Complex32], usize, &mut [u8]);

#[derive(Clone, Copy, Debug)]
pub struct Datatype {
    /// As SigMF has it.
    pub name: &'static str,
    /// Of one complex sample.
    pub bytes: usize,
    pub decode: Decode,
    pub encode: Encode,
}

/// A part is its value times `$scale`, plus `$offset`. A cast to an integer saturates.
macro_rules! datatype {
    ($name:expr, $part:ty, $from_bytes:ident, $to_bytes:ident, $offset:expr, $scale:expr) => {
        Datatype {
            name: $name,
            bytes: 2 * size_of::<$part>(),
            decode: |bytes, stride, samples| {
                let part = |bytes| (<$part>::$from_bytes(bytes) as f32 - $offset) / $scale;
                samples.extend(bytes.chunks(stride).map(|sample| {
                    let parts = sample.as_chunks().0;
                    Complex32::new(part(parts[0]), part(parts[1]))
                }));
            },
            encode: |samples, stride, bytes| {
                let part =
                    |value: f32| if $scale == 1.0 { value } else { (value * $scale + $offset).round_ties_even() };
                for (sample, bytes) in samples.iter().zip(bytes.chunks_mut(stride)) {
                    let parts = [sample.re, sample.im].map(|value| (part(value) as $part).$to_bytes());
                    bytes.as_chunks_mut().0[..2].copy_from_slice(&parts);
                }
            },
        }
    };
    ($name:literal, $part:ty, $big:expr => $offset:expr, $scale:expr) => {
        if $big {
            datatype!(concat!($name, "_be"), $part, from_be_bytes, to_be_bytes, $offset, $scale)
        } else {
            datatype!(concat!($name, "_le"), $part, from_le_bytes, to_le_bytes, $offset, $scale)
        }
    };
}

impl Datatype {
    /// Only a WAV file has this one, and none is written.
    pub const I24: Self = Self {
        name: "ci24_le",
        bytes: 6,
        decode: |bytes, stride, samples| {
            let part = |bytes: &[u8]| i32::from_le_bytes([0, bytes[0], bytes[1], bytes[2]]) as f32 / 2f32.powi(31);
            samples.extend(bytes.chunks(stride).map(|sample| Complex32::new(part(sample), part(&sample[3..]))));
        },
        encode: |_, _, _| unreachable!("no name gives this datatype"),
    };

    /// A SigMF datatype, or the name that GNU Radio, UHD or SoapySDR has for it. Integers are scaled to ±1.
    pub fn parse(name: &str) -> Result<Self> {
        let lower = name.trim().to_lowercase();
        let (kind, big) = lower.strip_suffix("_be").map_or((lower.trim_end_matches("_le"), false), |kind| (kind, true));
        Ok(match kind {
            "cf32" | "fc32" | "complex64" | "cfile" => datatype!("cf32", f32, big => 0.0, 1.0),
            "cf64" | "fc64" | "complex128" => datatype!("cf64", f64, big => 0.0, 1.0),
            "ci32" => datatype!("ci32", i32, big => 0.0, 2f32.powi(31)),
            "cu32" => datatype!("cu32", u32, big => 2f32.powi(31), 2f32.powi(31)),
            "ci16" | "cs16" | "sc16" => datatype!("ci16", i16, big => 0.0, 32768.0),
            "cu16" => datatype!("cu16", u16, big => 32768.0, 32768.0),
            "ci8" | "cs8" | "sc8" => datatype!("ci8", i8, from_le_bytes, to_le_bytes, 0.0, 128.0),
            "cu8" => datatype!("cu8", u8, from_le_bytes, to_le_bytes, 127.5, 128.0),
            _ if kind.starts_with('r') => {
                refuse!("the format {name:?} has real samples, and the link needs complex ones")
            }
            _ => {
                let known = ["cf32_le", "cf32_be", "cf64_le", "ci32_le", "ci16_le", "ci16_be", "cu16_le", "ci8", "cu8"];
                return Err(crate::text::unknown("sample format", name, &known));
            }
        })
    }

    /// Replaces `bytes` with one sample of each of the `channels` in turn.
    pub fn interleave(&self, channels: &[Vec<Complex32>], bytes: &mut Vec<u8>) {
        let (count, stride) = (channels.first().map_or(0, Vec::len), channels.len() * self.bytes);
        bytes.resize(count * stride, 0);
        for (channel, samples) in channels.iter().enumerate().filter(|_| count > 0) {
            (self.encode)(samples, stride, &mut bytes[channel * self.bytes..]);
        }
    }

    /// The samples that it cannot hold.
    pub fn count_clipped(&self, channels: &[Vec<Complex32>]) -> u64 {
        let is_beyond = |sample: &&Complex32| sample.re.abs().max(sample.im.abs()) > 1.0;
        if self.is_integer() { channels.iter().flatten().filter(is_beyond).count() as u64 } else { 0 }
    }

    /// Whether it ends at ±1.
    pub fn is_integer(&self) -> bool {
        !self.name.starts_with("cf")
    }
}
