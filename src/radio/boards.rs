//! Finding boards, and giving the two ends of a link different ones.

use soapysdr::{Args, Device};

use super::drivers::{Driver, with_defaults};
use super::permission;
use super::settings::{Pairs, value_of};
use super::status::{Claim, Claims};
use crate::error::refuse;
use crate::{Error, Result};

/// Keys of a search result that tell boards apart.
const ADDRESS_KEYS: &[&str] = &["serial", "uri", "addr"];
/// Further arguments by which a user names one board.
const NAMING_KEYS: &[&str] = &["addr0", "mgmt_addr", "resource", "name", "hostname", "hackrf", "index", "instance", "label"];
/// Where drivers keep the serial of a board that is open.
const SERIAL_KEYS: &[&str] = &["mboard_serial", "serial", "boardSerialNumber", "hw_serial"];

pub fn to_args(pairs: &Pairs) -> Args {
    pairs.iter().map(|(key, value)| (key.as_str(), value.as_str())).collect()
}

fn to_pairs(args: &Args) -> Pairs {
    args.iter().map(|(key, value)| (key.into(), value.into())).collect()
}

pub fn text(pairs: &Pairs) -> String {
    pairs.iter().map(|(key, value)| format!("{key}={value}")).collect::<Vec<_>>().join(",")
}

pub fn search(args: &Pairs) -> Vec<Pairs> {
    soapysdr::configure_logging();
    soapysdr::enumerate(to_args(args)).unwrap_or_default().iter().map(to_pairs).collect()
}

/// Opens what a search for `args` has `found`.
pub fn open(args: &Pairs, found: &Pairs) -> Result<Device> {
    // A search for combined USRPs gives type0 and type1, and SoapyUHD insists on a type.
    let typed = with_defaults(args, value_of(found, "type0").map(|kind| ("type", kind)));
    Device::new(to_args(&typed)).map_err(|error| {
        let (args, cause) = (text(args), describe(&error));
        let advice = permission::advice(Driver::of(found).usb_vendors);
        let advice = advice.as_deref().unwrap_or("Is it plugged in and free, and its SoapySDR module installed?");
        Error::failure(format!("cannot open the radio {args}: {cause}. {advice}"))
    })
}

pub fn address(found: &Pairs) -> Pairs {
    found.iter().filter(|(key, value)| ADDRESS_KEYS.contains(&key.as_str()) && !value.is_empty()).cloned().collect()
}

fn names_a_board(args: &Pairs) -> bool {
    ADDRESS_KEYS.iter().chain(NAMING_KEYS).any(|key| value_of(args, key).is_some())
}

/// `args` with all that a search says of the board to open, which is none that others have a claim on unless the user named it.
pub fn choose(args: &Pairs, claims: &Claims) -> Result<Pairs> {
    let others = || claims.other_end.iter().chain(&claims.siblings).filter(|other| value_of(&other.args, "driver") == value_of(args, "driver"));
    let claimed = |other: &Claim| match other.address.is_empty() && names_a_board(&other.args) && !names_a_board(args) {
        true => search(&other.args).first().map(address),
        false => Some(other.address.clone()),
    };
    let (found, taken): (_, Vec<Pairs>) = (search(args), others().filter_map(claimed).filter(|taken| !taken.is_empty()).collect());
    let chosen = match (found.iter().find(|board| !taken.contains(&address(board))), &taken[..]) {
        // A search may leave out a board that is open.
        (None, [only]) if !names_a_board(args) && others().count() == 1 && claims.siblings.is_empty() => return Err(only_one(&text(only))),
        (None, [_, ..]) if !names_a_board(args) => {
            let (free, needed) = (taken.iter().map(text).collect::<Vec<_>>().join("; "), others().count() + 1);
            refuse!("the link needs {needed} such boards, and only these were found: {free}. Plug in the others, and see `gcmb probe`")
        }
        (free, _) => free.or(found.first()),
    };
    Ok(with_defaults(args, chosen.into_iter().flatten().map(|(key, value)| (key.as_str(), value.as_str()))))
}

/// The `args` of a station's receiver. Unless they name a board or another driver, it takes its `transmitter`'s board.
pub fn beside(args: &Pairs, transmitter: &Claim) -> Pairs {
    if names_a_board(args) || value_of(args, "driver") != value_of(&transmitter.args, "driver") {
        return args.clone();
    }
    let add = |args: Pairs, more: &Pairs| with_defaults(&args, more.iter().map(|(key, value)| (key.as_str(), value.as_str())));
    add(add(args.clone(), &transmitter.args), &transmitter.address)
}

fn only_one(address: &str) -> Error {
    Error::input(format!(
        "only one board was found ({address}), and the link's two ends need two. Plug in another; or, to send and \
         receive with this one, add {address} to the args of both radio blocks"
    ))
}

/// The serial that an open board tells, or else the one that it was `chosen` by.
pub fn serial(device: &Device, chosen: &Pairs) -> String {
    let (told, searched) = (to_pairs(&device.hardware_info().unwrap_or_default()), value_of(chosen, "serial"));
    let digits = |serial: &str| serial.trim_start_matches("0x").trim_start_matches('0').to_lowercase();
    // A search's spelling is the one that opens the board.
    let told = SERIAL_KEYS.iter().find_map(|key| value_of(&told, key)).filter(|told| Some(digits(told)) != searched.map(digits));
    told.or(searched).unwrap_or_default().into()
}

/// Whether two claims are on one board.
pub fn is_alike(own: &Claim, other: &Claim) -> bool {
    match own.serial.is_empty() {
        true => own.args == other.args,
        false => own.serial == other.serial && value_of(&own.args, "driver") == value_of(&other.args, "driver"),
    }
}

/// Fails if both ends have got one board that cannot do both, or by no wish of the user's.
pub fn check_pair(own: &Claim, other: &Claim, board: &str, is_full_duplex: bool) -> Result<()> {
    let is_wished = own.serial.is_empty() || (names_a_board(&own.args) && names_a_board(&other.args));
    match is_alike(own, other) {
        false => {}
        _ if !is_full_duplex => {
            refuse!("{board} is half-duplex and cannot both transmit and receive: give the two radio blocks' args different serials")
        }
        _ if own.address != other.address => {
            refuse!("the driver gave {board} to both ends, though they asked for different boards: run each end in a process of its own")
        }
        _ if !is_wished => {
            return Err(only_one(&format!("serial={}", own.serial)));
        }
        _ => tracing::info!("{board} is both ends of the link, so it hears its own leak too, and no offset between clocks"),
    }
    Ok(())
}

/// A returned code has no message, and an exception no useful code.
pub fn describe(error: &soapysdr::Error) -> String {
    if error.message.is_empty() { format!("{:?}", error.code) } else { error.message.clone() }
}

