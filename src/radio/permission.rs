//! A USB board that its user may not open. Most drivers then only say that they have found none.

use std::path::Path;

/// The advice, if a board of one of these `vendors` is plugged in and closed to this user.
pub fn advice(vendors: &[&str]) -> Option<String> {
    let is_closed = |node: &Path| rustix::fs::access(node, rustix::fs::Access::WRITE_OK) == Err(rustix::io::Errno::ACCESS);
    advice_on(Path::new("/sys/bus/usb/devices"), vendors, is_closed)
}

fn advice_on(devices: &Path, vendors: &[&str], is_closed: impl Fn(&Path) -> bool) -> Option<String> {
    std::fs::read_dir(devices).ok()?.flatten().find_map(|device| {
        let read = |name: &str| Some(std::fs::read_to_string(device.path().join(name)).ok()?.trim().to_owned());
        let (vendor, product) = (read("idVendor").filter(|vendor| vendors.contains(&vendor.as_str()))?, read("idProduct")?);
        let node = format!("/dev/bus/usb/{:0>3}/{:0>3}", read("busnum")?, read("devnum")?);
        is_closed(Path::new(&node)).then(|| {
            format!(
                "A board is plugged in, but you may not open {node}. Run this, and plug the board in again:\n  \
                 echo 'SUBSYSTEM==\"usb\", ATTR{{idVendor}}==\"{vendor}\", ATTR{{idProduct}}==\"{product}\", MODE=\"0660\", GROUP=\"plugdev\", \
                 TAG+=\"uaccess\"' | sudo tee -a /etc/udev/rules.d/53-sdr.rules && sudo udevadm control --reload"
            )
        })
    })
}

#[test]
fn only_a_closed_board_of_the_driver_gets_a_rule() {
    let devices = tempfile::tempdir().unwrap();
    std::fs::create_dir(devices.path().join("1-4")).unwrap();
    for (name, text) in [("idVendor", "1d50\n"), ("idProduct", "6089\n"), ("busnum", "1\n"), ("devnum", "12\n")] {
        std::fs::write(devices.path().join("1-4").join(name), text).unwrap();
    }
    let rule = advice_on(devices.path(), &["1d50"], |node| node == Path::new("/dev/bus/usb/001/012")).unwrap();
    assert!(rule.contains(r#"ATTR{idVendor}=="1d50", ATTR{idProduct}=="6089""#), "{rule}");
    assert_eq!([advice_on(devices.path(), &["2500"], |_| true), advice_on(devices.path(), &["1d50"], |_| false)], [None, None]);
}
