//! What a link's transmitting and receiving radios tell each other.

use crate::link::kit::Message;

#[derive(Debug, Default)]
#[cfg_attr(not(feature = "soapy"), expect(dead_code, reason = "without radios none is sent"))]
pub struct Status<const IS_TRANSMITTER: bool> {
    /// The kind of board, and its serial.
    pub board: String,
    pub is_streaming: bool,
}

pub type Transmitting = Status<true>;
pub type Receiving = Status<false>;

impl<const IS_TRANSMITTER: bool> Message for Status<IS_TRANSMITTER> {
    const NAME: &'static str = if IS_TRANSMITTER { "transmitter status" } else { "receiver status" };
    const IS_FEEDBACK: bool = true;
}
