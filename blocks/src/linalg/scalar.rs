//! Helpers for single numbers.

use num_complex::{Complex32, Complex64};

pub(crate) fn widen(z: Complex32) -> Complex64 {
    Complex64::new(z.re.into(), z.im.into())
}

pub(crate) fn narrow(z: Complex64) -> Complex32 {
    Complex32::new(z.re as f32, z.im as f32)
}

/// The value that a `share` of `values` lie below, which must not be negative; 0 if there are none. It reorders them.
pub(crate) fn quantile(values: &mut [f32], share: f32) -> f32 {
    if values.is_empty() {
        return 0.0;
    }
    // Floats that are not negative have the order of their bits, which compare faster.
    let place = (share * values.len() as f32) as usize;
    bytemuck::cast(*bytemuck::cast_slice_mut::<_, i32>(values).select_nth_unstable(place).1)
}
