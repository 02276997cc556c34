//! Side information that travels with a message, through blocks that never look at it.

use std::any::Any;
use std::fmt::{self, Debug};

/// A kind of side information. It is copied from block to block with [`Clone::clone_from`], so a tag that holds a
/// vector should implement that, or it allocates for every frame.
pub trait Tag: Clone + Default + Send + Sync + 'static {}

trait AnyTag: Any + Send + Sync {
    fn copy_into(&self, tags: &mut Tags);
}

impl<T: Tag> AnyTag for T {
    fn copy_into(&self, tags: &mut Tags) {
        tags.set::<T>().clone_from(self);
    }
}

/// At most one tag of each type.
#[derive(Default)]
pub struct Tags {
    /// A tag that is not set keeps its memory for the next message.
    slots: Vec<(bool, Box<dyn AnyTag>)>,
}

impl Tags {
    /// The tag of this type, if there is one.
    pub fn get<T: Tag>(&self) -> Option<&T> {
        self.slots.iter().filter(|slot| slot.0).find_map(|slot| (&*slot.1 as &dyn Any).downcast_ref())
    }

    /// Adds the tag of this type, for the caller to overwrite.
    pub fn set<T: Tag>(&mut self) -> &mut T {
        let index = self.slots.iter().position(|slot| (&*slot.1 as &dyn Any).is::<T>()).unwrap_or_else(|| {
            self.slots.push((false, Box::<T>::default()));
            self.slots.len() - 1
        });
        let (is_set, tag) = &mut self.slots[index];
        *is_set = true;
        (&mut **tag as &mut dyn Any).downcast_mut().expect("the slot was picked by its type")
    }

    /// Removes the tag of this type.
    pub fn remove<T: Tag>(&mut self) {
        self.slots.iter_mut().filter(|slot| (&*slot.1 as &dyn Any).is::<T>()).for_each(|slot| slot.0 = false);
    }

    /// Removes all.
    pub fn clear(&mut self) {
        self.slots.iter_mut().for_each(|slot| slot.0 = false);
    }

    /// Becomes a copy of `other` and keeps the memory.
    pub fn copy_from(&mut self, other: &Self) {
        self.clear();
        other.slots.iter().filter(|slot| slot.0).for_each(|slot| slot.1.copy_into(self));
    }
}

impl Debug for Tags {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        write!(formatter, "{} tags", self.slots.iter().filter(|slot| slot.0).count())
    }
}
