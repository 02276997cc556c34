//! Letting go of a board that may have been unplugged.

use std::ops::{Deref, DerefMut};

use soapysdr::Device;

use super::drivers::Driver;

/// A board or one of its streams, which is not closed if it has gone and its driver would abort the process for that.
pub struct Guarded<T> {
    /// `None` only while it is dropped.
    handle: Option<T>,
    fragile_board: Option<Device>,
}

impl<T> Guarded<T> {
    pub fn new(handle: T, board: &Device, driver: &Driver) -> Self {
        Self { handle: Some(handle), fragile_board: driver.aborts_when_unplugged.then(|| board.clone()) }
    }
}

impl<T> Deref for Guarded<T> {
    type Target = T;

    fn deref(&self) -> &T {
        self.handle.as_ref().expect("it is there until it is dropped")
    }
}

impl<T> DerefMut for Guarded<T> {
    fn deref_mut(&mut self) -> &mut T {
        self.handle.as_mut().expect("it is there until it is dropped")
    }
}

impl<T> Drop for Guarded<T> {
    fn drop(&mut self) {
        if self.fragile_board.as_ref().is_some_and(|board| board.get_hardware_time(None).is_err()) {
            std::mem::forget(self.handle.take());
        }
    }
}
