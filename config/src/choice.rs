//! Picking one of a fixed set of names.
//!
//! Keys, enum values and presets all go through here, so a slip of the finger
//! gets the same help wherever it is made.

/// Longer than any name we know. Comparing costs the product of both lengths.
const LONGEST_NAME: usize = 40;

/// Declares an enum whose variants each have one name in files and reports.
macro_rules! named_enum {
    (
        $(#[$attribute:meta])*
        $enum:ident { $($(#[$variant_attribute:meta])* $variant:ident = $name:literal,)+ }
    ) => {
        $(#[$attribute])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, serde::Serialize)]
        pub enum $enum {
            $($(#[$variant_attribute])* #[serde(rename = $name)] $variant,)+
        }

        impl $enum {
            pub(crate) const NAMES: &[(&str, Self)] = &[$(($name, Self::$variant)),+];

            /// The name used in the configuration file and in reports.
            pub const fn name(self) -> &'static str {
                match self {
                    $(Self::$variant => $name,)+
                }
            }
        }

        impl std::fmt::Display for $enum {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                f.pad(self.name())
            }
        }
    };
}
pub(crate) use named_enum;

/// The value that `written` names, or advice on what to write instead.
pub(crate) fn pick<T: Clone>(written: &str, choices: &[(&str, T)]) -> Result<T, String> {
    let folded = fold(written);
    match choices.iter().find(|(name, _)| fold(name) == folded) {
        Some((_, value)) => Ok(value.clone()),
        None => {
            let names: Vec<&str> = choices.iter().map(|&(name, _)| name).collect();
            Err(advise(written, &names))
        }
    }
}

/// Lists `names`, leading with the one that `written` was probably meant to be.
pub(crate) fn advise(written: &str, names: &[&str]) -> String {
    let all = format!("the choices are `{}`", names.join("`, `"));
    match nearest(written, names) {
        Some(name) => format!("did you mean `{name}`? ({all})"),
        None => all,
    }
}

fn nearest<'a>(written: &str, names: &[&'a str]) -> Option<&'a str> {
    if written.len() > LONGEST_NAME {
        return None;
    }
    let written = fold(written);
    names
        .iter()
        .map(|&name| (strsim::jaro_winkler(&written, &fold(name)), name))
        .filter(|&(likeness, _)| likeness > 0.75)
        .max_by(|a, b| a.0.total_cmp(&b.0))
        .map(|(_, name)| name)
}

/// Drops case and word separators, which never tell two of our names apart.
fn fold(name: &str) -> String {
    name.chars()
        .filter(|&c| !c.is_whitespace() && c != '-' && c != '_')
        .map(|c| c.to_ascii_lowercase())
        .collect()
}
