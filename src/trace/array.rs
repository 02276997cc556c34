//! An array from a file of NumPy's or MATLAB's.

use num_complex::Complex64;

use crate::Result;
use crate::error::refuse;

/// Of an array, once it is unpacked.
pub const MAX_BYTES: u64 = 1 << 30;
/// Among several complex arrays, one with such a name is the trace.
const USUAL_NAMES: &[&str] = &["csi", "h", "trace", "channel"];

#[derive(Debug, Default)]
pub struct Array {
    pub shape: Vec<usize>,
    /// Whether the first index runs fastest, as in MATLAB.
    pub is_column_major: bool,
    pub values: Vec<Complex64>,
    /// Whether the file holds real numbers.
    pub is_real: bool,
    /// What follows the values in a `.npy` file.
    pub trailer: Vec<u8>,
}

/// What is known of an array in a file that holds several, before it is read.
pub struct Listing {
    pub name: String,
    pub shape: Vec<usize>,
    pub is_complex: bool,
}

impl Array {
    /// How far apart the neighbours along each axis are.
    pub fn strides(&self) -> Vec<usize> {
        let faster = |axis: usize| if self.is_column_major { &self.shape[..axis] } else { &self.shape[axis + 1..] };
        (0..self.shape.len()).map(|axis| faster(axis).iter().product()).collect()
    }

    /// Makes a real array complex. This `axis`, which goes, holds the real and then the imaginary parts.
    pub fn join_parts(&mut self, axis: usize) {
        let stride = self.strides()[axis].max(1);
        let pairs = self.values.chunks_exact(2 * stride).flat_map(|both| both.iter().zip(&both[stride..]));
        self.values = pairs.map(|(real, imaginary)| Complex64::new(real.re, imaginary.re)).collect();
        self.shape.remove(axis);
        self.is_real = false;
    }
}

/// The place of the trace among a file's arrays.
pub fn pick(listings: &[Listing], name: Option<&str>) -> Result<usize> {
    if let Some(name) = name {
        let names: Vec<&str> = listings.iter().map(|listing| listing.name.as_str()).collect();
        return crate::text::choose("array", name, &names);
    }
    let having = |test: fn(&Listing) -> bool| (0..listings.len()).filter(|&k| test(&listings[k])).collect::<Vec<_>>();
    let mut places = having(|listing| listing.is_complex && listing.shape.len() >= 3);
    if places.is_empty() {
        places = having(|listing| listing.shape.len() >= 5 && listing.shape.contains(&2));
    }
    let is_usual = |place: &usize| USUAL_NAMES.contains(&listings[*place].name.to_lowercase().as_str());
    if places.iter().any(is_usual) {
        places.retain(is_usual);
    }
    let listed = listings.iter().take(20).map(|listing| format!("{} {:?}", listing.name, listing.shape));
    let listed = listed.collect::<Vec<_>>().join(", ");
    match places[..] {
        [only] => Ok(only),
        [] => refuse!("it has no complex array of three or more axes, outside any struct or cell; it has: {listed}"),
        [first, ..] => refuse!(
            "it has several complex arrays ({listed}): put :{} after the file's name to pick one",
            listings[first].name
        ),
    }
}
