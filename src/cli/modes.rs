//! `--modes`: whole modes, as in `gcmb/qam16,svd/qam64+4/ldpc-2/3`.

use gcmb_blocks::code::Scheme;
use gcmb_blocks::fec::CodeRate;
use gcmb_blocks::modulation::Constellation;

use super::values::named;
use crate::Result;
use crate::error::refuse;

/// A scheme and a constellation, with a code rate of their own if that was given.
#[derive(Clone, Copy, Debug)]
pub struct WholeMode {
    pub scheme: Scheme,
    pub constellation: Constellation,
    pub rate: Option<CodeRate>,
}

pub fn mode(text: &str) -> Result<WholeMode> {
    let mut parts = text.trim().splitn(3, '/');
    let Some((scheme, constellation)) = parts.next().zip(parts.next()) else {
        refuse!(
            "a mode is SCHEME/CONSTELLATION or SCHEME/CONSTELLATION/FEC, such as svd/qam64+4 or gcmb/qam16/ldpc-3/4"
        );
    };
    Ok(WholeMode {
        scheme: named("scheme", scheme, Scheme::ALL, Scheme::NAMES)?,
        constellation: named(
            "constellation",
            constellation,
            Constellation::WITH_PAIRS,
            Constellation::NAMES_WITH_PAIRS,
        )?,
        rate: parts.next().map(|rate| named("code rate", rate, CodeRate::ALL, CodeRate::NAMES)).transpose()?,
    })
}
