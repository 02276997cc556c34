//! Names that a release made public and that have since been replaced. They keep working, and the documentation leaves
//! them out.

use crate::code::Code;
use crate::detect::{Decoder, Observation, llrs_with_priors};

#[doc(hidden)]
#[deprecated = "use llrs_with_priors"]
pub fn reweigh(code: &Code, observation: &Observation, priors: &[f32], llrs: &mut [f32]) {
    llrs_with_priors(code, observation, priors, llrs);
}

impl Decoder {
    #[doc(hidden)]
    #[deprecated = "use gains_from_priors"]
    pub fn can_reweigh(&self, code: &Code) -> bool {
        self.gains_from_priors(code)
    }
}
