//! The fields in which `Link` used to hold its wiring. Released programs read and write them, so they remain, as copies.

/// Declares the struct `Link` with those fields added, `Link::from_fields`, and the copies between the fields and the wiring.
macro_rules! with_released_fields {
    ($(#[$meta:meta])* pub struct Link { $($(#[$field_meta:meta])* $visible:vis $field:ident: $kind:ty,)+ }) => {
        with_released_fields! {
            [$(#[$meta])*] [$($(#[$field_meta])* $visible $field: $kind,)+]
            pace: crate::runtime::Pace, own_run_id: Option<u16>, schedule: super::Schedule, past_reports: super::PastReports,
            is_emulated: bool, full_scale: f32, is_delivery_judged: bool, is_fed_back_on_air: bool, neighbour_run_id: Option<u16>
        }
    };
    ([$(#[$meta:meta])*] [$($(#[$field_meta:meta])* $visible:vis $field:ident: $kind:ty,)+] $($old:ident: $old_kind:ty),+) => {
        $(#[$meta])*
        pub struct Link {
            $($(#[$field_meta])* $visible $field: $kind,)+
            $(#[doc(hidden)] #[deprecated = "use wiring"] pub $old: $old_kind,)+
            #[doc(hidden)] #[deprecated = "use wiring"] pub carries_feedback: bool,
        }

        /// The fields of a [`Link`] that are in use.
        struct Fields { $($field: $kind,)+ }

        #[allow(deprecated)]
        impl Link {
            fn from_fields(Fields { $($field,)+ }: Fields) -> Self {
                let Wiring { $($old,)+ .. } = Wiring::default();
                Self { $($field,)+ $($old,)+ carries_feedback: false }
            }

            pub(crate) fn copy_wiring_to_released_fields(&mut self) {
                ($(self.$old,)+ self.carries_feedback) = ($(self.wiring.$old.clone(),)+ self.wiring.carries_feedback());
            }

            pub(crate) fn copy_released_fields_to_wiring(&mut self) {
                let own = super::OtherDirection { auto_rate: self.auto_rate, refresh_frames: self.refresh_frames() };
                let carries_feedback_of = self.wiring.carries_feedback_of.or(Some(own)).filter(|_| self.carries_feedback);
                self.wiring = Wiring { $($old: self.$old.clone(),)+ carries_feedback_of, ..self.wiring };
            }
        }
    };
}
