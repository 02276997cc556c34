//! The LDPC codes on any number of codewords, with one bit in each byte.

use gcmb_blocks::fec::{CodeRate, Columns, LdpcCode, LdpcDecoder};

use crate::Result;
use crate::error::refuse;
use crate::text::choose;

const RATES: [&str; 4] = ["1/2", "2/3", "3/4", "5/6"];

/// The code of this `length`, and a `rate` such as `1/2` or `ldpc-1/2`.
pub fn named_ldpc(length: usize, rate: &str) -> Result<&'static LdpcCode> {
    let rate = RATES[choose("LDPC rate", rate.trim_start_matches("ldpc-"), &RATES)?];
    if !LdpcCode::LENGTHS.contains(&length) {
        refuse!("there is no LDPC code of {length} bits: choose 648, 1296 or 1944");
    }
    Ok(LdpcCode::new(length, format!("ldpc-{rate}").parse::<CodeRate>()?)?)
}

fn unpack(columns: &Columns, column_bits: usize, bits: &mut [u8]) {
    // The product puts a copy of the byte in each of eight, and the mask keeps another bit of each.
    let spread = |byte: u8| {
        let kept = (u64::from(byte) * 0x0101_0101_0101_0101) & 0x8040_2010_0804_0201;
        ((kept + 0x7f7f_7f7f_7f7f_7f7f) >> 7 & 0x0101_0101_0101_0101).to_le_bytes()
    };
    for (column, bits) in columns.iter().zip(bits.chunks_exact_mut(column_bits)) {
        bits.copy_from_slice(&column.to_le_bytes().map(spread).as_flattened()[..column_bits]);
    }
}

/// Fills each codeword of `coded` with its information `bits`, and then the parity bits.
pub fn encode_ldpc(code: &LdpcCode, bits: &[u8], coded: &mut [u8]) {
    let mut columns = Columns::default();
    for (bits, coded) in bits.chunks_exact(code.information_bits()).zip(coded.chunks_exact_mut(code.length())) {
        for (column, bits) in columns.iter_mut().zip(bits.chunks_exact(code.column_bits())) {
            *column = bits.iter().rev().fold(0, |column, &bit| column << 1 | u128::from(bit));
        }
        code.encode(&mut columns);
        unpack(&columns, code.column_bits(), coded);
    }
}

/// Fills the information `bits` from `llrs`, and says of each codeword whether its parity checks `hold`.
pub fn decode_ldpc(code: &LdpcCode, iterations: usize, llrs: &[f32], bits: &mut [u8], hold: &mut [bool]) -> Result<()> {
    let (mut decoder, mut soft, mut columns) = (LdpcDecoder::new(iterations, true), Vec::new(), Columns::default());
    for (index, (llrs, bits)) in
        llrs.chunks_exact(code.length()).zip(bits.chunks_exact_mut(code.information_bits())).enumerate()
    {
        if llrs.iter().fold(false, |has_nan, llr| has_nan | llr.is_nan()) {
            refuse!("the LLRs of codeword {index} hold NaN");
        }
        LdpcDecoder::quantise(llrs, &mut soft);
        hold[index] = decoder.decode(code, &soft, &mut columns).is_some();
        unpack(&columns, code.column_bits(), bits);
    }
    Ok(())
}
