/// Declares an enum whose variants have the names that users type. Where a variant travels over the air, its position
/// is its code, so new variants go last. Those after a `;` are left out of `ALL` and `NAMES`, for programs that go through
/// these and expect no such kind.
macro_rules! named_enum {
    ($(#[$meta:meta])* pub enum $name:ident { $($(#[$variant_meta:meta])* $variant:ident = $text:literal,)+
        $(; $($(#[$other_meta:meta])* $other:ident = $other_text:literal,)+)? }) => {
        $(#[$meta])*
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
        #[non_exhaustive]
        pub enum $name {
            $($(#[$variant_meta])* $variant,)+
            $($($(#[$other_meta])* $other,)+)?
        }

        impl $name {
            /// Every variant.
            pub const ALL: &[Self] = &[$(Self::$variant),+];
            /// Every variant's name, in the order of [`Self::ALL`].
            pub const NAMES: &[&str] = &[$($text),+];
            const EVERY: &[Self] = &[$(Self::$variant,)+ $($(Self::$other,)+)?];
            const EVERY_NAME: &[&str] = &[$($text,)+ $($($other_text,)+)?];

            /// The name that settings and results use.
            pub fn name(self) -> &'static str {
                Self::EVERY_NAME[self as usize]
            }
        }

        impl std::fmt::Display for $name {
            fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                formatter.pad(self.name())
            }
        }

        impl std::str::FromStr for $name {
            type Err = $crate::Error;

            fn from_str(text: &str) -> Result<Self, Self::Err> {
                let found = Self::EVERY.iter().find(|variant| variant.name() == text);
                found.copied().ok_or_else(|| $crate::Error(format!("{text:?} is not one of {}", Self::EVERY_NAME.join(", "))))
            }
        }
    };
}
