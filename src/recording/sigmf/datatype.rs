//! Sample formats.

use gcmb_blocks::Complex32;

use crate::Result;
use crate::error::refuse;

/// Decodes one channel of interleaved samples: the bytes from its first sample on, and the distance between samples.
type Decode = fn(&[u8], usize, &mut Vec<Complex32>);

#[derive(Clone, Copy, Debug)]
pub struct Datatype {
    /// Of one complex sample.
    pub bytes: usize,
    pub decode: Decode,
}

macro_rules! datatype {
    ($part:ty, $from_bytes:ident, $offset:expr, $scale:expr) => {
        Datatype {
            bytes: 2 * size_of::<$part>(),
            decode: |bytes, stride, samples| {
                let part = |bytes| (<$part>::$from_bytes(bytes) as f32 - $offset) / $scale;
                samples.extend(bytes.chunks(stride).map(|sample| {
                    let parts = sample.as_chunks().0;
                    Complex32::new(part(parts[0]), part(parts[1]))
                }));
            },
        }
    };
    ($part:ty, $big:expr => $offset:expr, $scale:expr) => {
        if $big {
            datatype!($part, from_be_bytes, $offset, $scale)
        } else {
            datatype!($part, from_le_bytes, $offset, $scale)
        }
    };
}

impl Datatype {
    /// A SigMF datatype, or the name that GNU Radio, UHD or SoapySDR has for it. Integers are scaled to ±1.
    pub fn parse(name: &str) -> Result<Self> {
        let lower = name.trim().to_lowercase();
        let (kind, big) = lower.strip_suffix("_be").map_or((lower.trim_end_matches("_le"), false), |kind| (kind, true));
        Ok(match kind {
            "cf32" | "fc32" | "complex64" => datatype!(f32, big => 0.0, 1.0),
            "cf64" | "fc64" | "complex128" => datatype!(f64, big => 0.0, 1.0),
            "ci32" => datatype!(i32, big => 0.0, 2f32.powi(31)),
            "cu32" => datatype!(u32, big => 2f32.powi(31), 2f32.powi(31)),
            "ci16" | "cs16" | "sc16" => datatype!(i16, big => 0.0, 32768.0),
            "cu16" => datatype!(u16, big => 32768.0, 32768.0),
            "ci8" | "cs8" | "sc8" => datatype!(i8, from_le_bytes, 0.0, 128.0),
            "cu8" => datatype!(u8, from_le_bytes, 127.5, 128.0),
            _ if kind.starts_with('r') => {
                refuse!("the format {name:?} has real samples, and the link needs complex ones")
            }
            _ => {
                let known = ["cf32_le", "cf32_be", "cf64_le", "ci32_le", "ci16_le", "ci16_be", "cu16_le", "ci8", "cu8"];
                return Err(crate::text::unknown("sample format", name, &known));
            }
        })
    }
}
