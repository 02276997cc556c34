//! NumPy's `.npy` format.

use std::io::Read;

use npyz::{DType, NpyFile, NpyHeader, Order, TypeChar};
use num_complex::{Complex32, Complex64};

use super::array::{Array, MAX_BYTES};
use crate::error::refuse;
use crate::{Error, Result};

pub const MAX_HEADER_BYTES: u64 = 1 << 16;

fn malformed(error: std::io::Error) -> Error {
    Error::input(format!("this is not a sound .npy file: {error}"))
}

/// The shape of the array that begins here, and whether it is complex.
pub fn describe(file: &mut impl Read) -> Result<(Vec<usize>, bool)> {
    let header = NpyHeader::from_reader(&checked_start(file)?[..]).map_err(malformed)?;
    Ok((header.shape().iter().map(|&count| count as usize).collect(), complex_size(&header.dtype()).is_some()))
}

/// Reads real or complex numbers, in either precision, byte order and memory order.
pub fn read(mut file: impl Read, length: u64) -> Result<Array> {
    if length > MAX_BYTES {
        refuse!("the array is larger than the limit of 1 GiB");
    }
    let start = checked_start(&mut file)?;
    let mut file = start.chain(file);
    let array = NpyFile::new(&mut file).map_err(malformed)?;
    let (shape, is_column_major) = (array.shape().to_vec(), array.order() == Order::Fortran);
    let wanted = "complex64 or complex128, or real numbers of single or double precision, or whole ones";
    let unwanted = Error::input(format!("its type is {}, but must be {wanted}", array.dtype().descr()));
    let (kind, size) = match array.dtype() {
        DType::Plain(kind) => (kind.type_char(), kind.size_field()),
        _ => return Err(unwanted),
    };
    if shape.iter().try_fold(size, |bytes, &count| bytes.checked_mul(count)).is_none_or(|bytes| bytes > length) {
        refuse!("its header claims the shape {shape:?}, but the file has only {length} bytes");
    }
    let values = match (kind, size) {
        (TypeChar::Complex, 16) => array.into_vec(),
        (TypeChar::Complex, 8) => widened(array, |z: Complex32| Complex64::new(z.re.into(), z.im.into())),
        (TypeChar::Float, 8) => widened(array, |x: f64| x.into()),
        (TypeChar::Float, 4) => widened(array, |x: f32| f64::from(x).into()),
        (TypeChar::Int, 8) => widened(array, |x: i64| (x as f64).into()),
        (TypeChar::Int, 4) => widened(array, |x: i32| f64::from(x).into()),
        (TypeChar::Int, 2) => widened(array, |x: i16| f64::from(x).into()),
        (TypeChar::Int, 1) => widened(array, |x: i8| f64::from(x).into()),
        _ => return Err(unwanted),
    };
    let (values, mut trailer) = (values.map_err(malformed)?, Vec::new());
    file.take(super::saved::MAX_TRAILER_BYTES).read_to_end(&mut trailer).map_err(malformed)?;
    let shape = shape.into_iter().map(|count| count as usize).collect();
    Ok(Array { shape, is_column_major, values, is_real: kind != TypeChar::Complex, trailer })
}

fn widened<T: npyz::Deserialize>(
    array: NpyFile<impl Read>,
    widen: fn(T) -> Complex64,
) -> std::io::Result<Vec<Complex64>> {
    Ok(array.into_vec()?.into_iter().map(widen).collect())
}

fn complex_size(dtype: &DType) -> Option<u64> {
    let DType::Plain(kind) = dtype else { return None };
    Some(kind.size_field()).filter(|size| kind.type_char() == TypeChar::Complex && [8, 16].contains(size))
}

/// The first bytes, if the header in them is safe. The library trusts it: it allocates the claimed length, multiplies
/// the shape, and recurses into brackets.
fn checked_start(file: &mut impl Read) -> Result<Vec<u8>> {
    let mut start = Vec::new();
    file.take(MAX_HEADER_BYTES).read_to_end(&mut start).map_err(malformed)?;
    let header = match start.strip_prefix(b"\x93NUMPY") {
        Some(&[1, _, a, b, ref rest @ ..]) => rest.get(..u16::from_le_bytes([a, b]).into()),
        Some(&[2 | 3, _, a, b, c, d, ref rest @ ..]) => rest.get(..u32::from_le_bytes([a, b, c, d]) as usize),
        _ => refuse!("this is not a .npy file, nor a .npz or .mat one; save it with numpy.save"),
    };
    let Some(header) = header.map(String::from_utf8_lossy) else {
        refuse!("the file ends inside its header, or that is over 64 KiB")
    };
    let shape = header.split_once("shape").and_then(|(_, rest)| rest.split(')').next()).unwrap_or("");
    let entries: f64 = shape
        .split(|c: char| !c.is_ascii_digit())
        .filter_map(|count| count.parse().ok())
        .map(|count: f64| count.max(1.0))
        .product();
    if entries > MAX_BYTES as f64 || header.matches(['(', '[', '{']).count() > 8 {
        refuse!("its header describes an array that is too large, or not a plain complex one");
    }
    Ok(start)
}
