//! Making a TUN interface, here or in another network namespace.

use std::io::{self, ErrorKind};
use std::net::{Ipv4Addr, UdpSocket};
use std::path::{Path, PathBuf};

use tun_rs::{DeviceBuilder, SyncDevice};

use crate::error::refuse;
use crate::link::kit::Settings;
use crate::{Error, Result};

/// Where `ip netns add` keeps a namespace.
const NAMESPACES: &str = "/run/netns";

pub struct InterfaceSettings {
    name: String,
    /// Its own, and the other station's. Without them it is left as it is found.
    addresses: Option<(Ipv4Addr, Ipv4Addr)>,
    namespace: Option<PathBuf>,
}

impl InterfaceSettings {
    pub fn new(settings: &Settings) -> Result<Self> {
        let name = settings.text("interface")?;
        if name.len() > 15 || !name.chars().all(|c| c.is_ascii_alphanumeric() || "_-".contains(c)) {
            refuse!("interface must have 1 to 15 letters, digits, - or _, unlike {name:?}");
        }
        let address = |key: &str| match settings.text(key) {
            Ok(text) => text.parse().map(Some).map_err(|_| {
                Error::input(format!("{key} = {text:?} is not an IPv4 address such as 10.77.0.1, without a prefix"))
            }),
            Err(_) => Ok(None),
        };
        let addresses = match (address("address")?, address("peer")?) {
            (Some(own), Some(peer)) if own == peer => {
                refuse!("address and peer are both {own}: each station needs its own")
            }
            (Some(_), None) => refuse!("address needs a peer, the other station's"),
            (own, peer) => own.zip(peer),
        };
        let namespace = settings.text("namespace").ok().map(|name| Path::new(NAMESPACES).join(name));
        Ok(Self { name: name.into(), addresses, namespace })
    }

    pub fn open(&self) -> Result<SyncDevice> {
        // Only this thread enters the namespace. The interface stays there, and any thread can use it.
        let opened = std::thread::scope(|scope| scope.spawn(|| self.enter().and_then(|()| self.create())).join());
        opened.unwrap_or_else(|_| Err(Error::failure(format!("cannot create the interface {}", self.name))))
    }

    #[cfg(target_os = "linux")]
    fn enter(&self) -> Result<()> {
        use rustix::thread::{LinkNameSpaceType, move_into_link_name_space};
        use std::os::fd::AsFd;

        let Some(path) = &self.namespace else { return Ok(()) };
        let (name, shown) = (path.file_name().unwrap_or_default().display(), path.display());
        let file = std::fs::File::open(path).map_err(|error| {
            Error::input(format!("cannot open the namespace {shown}: {error}. `sudo ip netns add {name}` makes one"))
        })?;
        move_into_link_name_space(file.as_fd(), Some(LinkNameSpaceType::Network))
            .map_err(|error| Error::failure(format!("cannot enter the namespace {shown}: {error}. That takes sudo")))
    }

    #[cfg(not(target_os = "linux"))]
    fn enter(&self) -> Result<()> {
        self.namespace.as_ref().map_or(Ok(()), |_| refuse!("only Linux has network namespaces"))
    }

    fn create(&self) -> Result<SyncDevice> {
        let builder = DeviceBuilder::new();
        let builder = if takes_name(&self.name, std::env::consts::OS) { builder.name(&self.name) } else { builder };
        let builder = match self.addresses {
            Some((own, peer)) => builder.ipv4(own, 32, Some(peer)),
            None => builder.inherit_enable_state(),
        };
        let device = builder.build_sync().and_then(|device| device.set_nonblocking(true).map(|()| device));
        let device = device.map_err(|error| self.explain(&error))?;
        // An address can be bound only where it is local.
        if let Some((_, peer)) = self.addresses.filter(|&(_, peer)| UdpSocket::bind((peer, 0)).is_ok()) {
            tracing::warn!(
                "{peer} is this computer's own, so packets for it do not cross the link: give each station's source a \
                 namespace, made by `sudo ip netns add NAME`"
            );
        }
        Ok(device)
    }

    fn explain(&self, error: &io::Error) -> Error {
        let name = &self.name;
        let advice = match error.kind() {
            ErrorKind::PermissionDenied => format!(
                "That takes the right CAP_NET_ADMIN. Run gcmb with sudo; or grant the right once, with `sudo setcap \
                 cap_net_admin+ep $(command -v gcmb)`; or make the interface beforehand, with `sudo ip tuntap add {name} \
                 mode tun user $USER`, give it its address with `ip`, and leave the setting address empty"
            ),
            ErrorKind::ResourceBusy => "Another program or station has it: give interface another name".into(),
            ErrorKind::NotFound => "This system has no /dev/net/tun: try `sudo modprobe tun`".into(),
            _ => "Check that the name and the address are free".into(),
        };
        Error::failure(format!("cannot create the interface {name}: {error}. {advice}"))
    }
}

/// macOS allows only utun and a number. It picks one itself for any other name.
fn takes_name(name: &str, system: &str) -> bool {
    system != "macos" || name.strip_prefix("utun").is_some_and(|number| number.parse::<u32>().is_ok())
}

#[cfg(test)]
mod tests {
    #[test]
    fn macos_names_its_interfaces_itself_unless_the_name_is_one_of_its_own() {
        let taken = |system: &str| ["gcmb0", "utun7", "utunx"].map(|name| super::takes_name(name, system));
        assert_eq!([taken("linux"), taken("macos")], [[true; 3], [false, true, false]]);
    }
}
