//! Profiles: the built-in ones and the user's own. Only those in use are parsed, once each.

use std::{collections::HashMap, path::Path};

use super::{
    Flaw,
    address::{self, AddressMode},
    errors::quoted,
    keys,
    section::Section,
    source::{Entry, Format, NodeId, Tree, typing::fold},
};
use crate::model::Span;

#[derive(Debug)]
pub struct BuiltIn {
    pub name: &'static str,
    pub aliases: &'static [&'static str],
    pub text: &'static str,
}

macro_rules! built_in {
    ($name:literal $(, $alias:literal)*) => {
        BuiltIn {
            name: $name,
            aliases: &[$($alias),*],
            text: include_str!(concat!("../../config/profiles/", $name, ".toml")),
        }
    };
}

pub const BUILT_IN: &[BuiltIn] = &[
    built_in!("fcbi"),
    built_in!("hakaru-xm2-110"),
    built_in!("japansensor-tmhx", "japansensor-ftkx"),
    built_in!("smc-inr-244"),
];

/// What a built-in profile says about itself, beyond what goes into a device.
#[derive(Debug, Default)]
pub struct About {
    pub description: Option<String>,
    /// Names of points that the instrument gives valid, expected readings for.
    pub reads: Vec<String>,
    /// Addresses that the instrument gives no data for.
    pub refuses: Vec<Span>,
}

impl BuiltIn {
    pub fn find(name: &str) -> Result<&'static BuiltIn, Flaw> {
        let is_it = |known: &str| known.eq_ignore_ascii_case(&name.replace('_', "-"));
        BUILT_IN.iter().find(|profile| profile.names().any(is_it)).ok_or_else(|| {
            Flaw::new(format!("there is no built-in profile {}", quoted(name)))
                .choose(name, BUILT_IN.iter().flat_map(BuiltIn::names))
        })
    }

    pub fn about(&self) -> About {
        let mut tree = Tree::default();
        let section = Section([self.add_to(&mut tree).map(|root| tree.entry(root))]);
        let identify = section.entry("identify");
        let read = |table| read_identify(table, AddressMode::default(), |name| Ok(name.to_owned()));
        let (reads, refuses) = identify.map(read).unwrap_or_default();
        About { description: section.text("description"), reads, refuses }
    }

    fn names(&self) -> impl Iterator<Item = &'static str> {
        [self.name].into_iter().chain(self.aliases.iter().copied())
    }

    fn add_to(&self, tree: &mut Tree) -> Option<NodeId> {
        tree.add_text(&format!("built-in profile {}", self.name), self.text, Format::Toml)
    }
}

pub(super) fn read_identify<T>(
    table: Entry<'_>,
    mode: AddressMode,
    find_point: impl FnMut(&str) -> Result<T, Flaw>,
) -> (Vec<T>, Vec<Span>) {
    let section = Section([table.table_of(keys::IDENTIFY)]);
    let reads = section.entry("reads").map(|list| list.list(find_point));
    let refuses = section.entry("refuses").map(|list| list.list(|a| address::parse_range(a, mode)));
    (reads.unwrap_or_default(), refuses.unwrap_or_default())
}

pub(super) struct Profile {
    pub name: String,
    pub root: NodeId,
}

/// The profiles that a config's devices name.
#[derive(Default)]
pub(super) struct Profiles {
    /// `None` for one that could not be read.
    by_name: HashMap<String, Option<Profile>>,
    names: HashMap<NodeId, String>,
}

impl Profiles {
    pub fn load(tree: &mut Tree, root: NodeId, base_dir: &Path) -> Self {
        let devices = tree.entry(root).get("device").into_iter().flat_map(Entry::children);
        let wanted = devices.take(keys::MAX_DEVICES).filter_map(|device| {
            let entry = device.get("profile")?;
            Some((device.id(), entry.id(), entry.text()?.trim().to_owned()))
        });
        let mut profiles = Self::default();
        for (device, entry, text) in wanted.collect::<Vec<_>>() {
            match profiles.add(tree, text, base_dir) {
                Ok(name) => drop(profiles.names.insert(device, name)),
                Err(flaw) => tree.entry(entry).report(flaw),
            }
        }
        profiles
    }

    pub fn of_device(&self, device: Entry<'_>) -> Option<&Profile> {
        self.by_name.get(self.names.get(&device.id())?)?.as_ref()
    }

    /// Returns the name under which the profile is known.
    fn add(&mut self, tree: &mut Tree, text: String, base_dir: &Path) -> Result<String, Flaw> {
        let is_path = text.contains(['/', '\\', '.']);
        let built_in = (!is_path).then(|| BuiltIn::find(&fold(&text))).transpose()?;
        let name = built_in.map_or(text, |profile| profile.name.into());
        if !self.by_name.contains_key(&name) {
            let path = base_dir.join(name.replace('\\', "/"));
            let root = match built_in {
                Some(profile) => profile.add_to(tree),
                None => tree.add_file(&path).map_err(|flaw| Flaw {
                    message: format!("{}: {}", path.display(), flaw.message),
                    ..flaw
                })?,
            };
            if let Some(root) = root {
                Section([tree.entry(root).table_of(keys::PROFILE)]).text("description");
            }
            self.by_name
                .insert(name.clone(), root.map(|root| Profile { name: name.clone(), root }));
        }
        Ok(name)
    }
}
