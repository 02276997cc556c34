//! UDP sockets that never wait.

use std::io::ErrorKind;
use std::net::{Ipv4Addr, SocketAddr, UdpSocket};

use crate::settings::Settings;
use crate::{Error, Result};

/// `address:port`, or a port alone for 127.0.0.1. Host names are not looked up.
pub fn address(settings: &Settings, key: &str) -> Result<SocketAddr> {
    let text = settings.text(key)?.to_lowercase();
    let on_loopback = text
        .trim_start_matches("localhost")
        .trim_start_matches(':')
        .parse::<u16>()
        .map(|port| (Ipv4Addr::LOCALHOST, port).into());
    on_loopback
        .or_else(|_| text.parse())
        .map_err(|_| Error::input(format!("{key} = {text:?} is not an address such as 127.0.0.1:5000")))
}

pub fn bind(address: SocketAddr) -> Result<UdpSocket> {
    let socket = UdpSocket::bind(address).and_then(|socket| socket.set_nonblocking(true).map(|()| socket));
    let socket = socket.map_err(|error| Error::failure(format!("cannot bind {address}: {error}")))?;
    // Rides out a pause of the graph. The system grants what it can.
    socket2::SockRef::from(&socket).set_recv_buffer_size(4 << 20).ok();
    Ok(socket)
}

/// The length and the sender of the next datagram, if one is waiting.
pub fn receive(socket: &UdpSocket, buffer: &mut [u8]) -> Result<Option<(usize, SocketAddr)>> {
    match socket.recv_from(buffer) {
        Ok(received) => Ok(Some(received)),
        Err(error) if matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::Interrupted) => Ok(None),
        Err(error) => Err(Error::failure(format!("cannot receive: {error}"))),
    }
}
