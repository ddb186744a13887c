//! Files and profiles → one validated site.
//!
//! [`source`] turns files and the environment into one tree that remembers where each value was
//! written. The other modules each read one kind of table from it, and report every problem they
//! meet instead of stopping at the first.

pub mod address;
mod alarm;
mod broker;
mod device;
mod entity_classes;
mod errors;
mod keys;
mod layout;
mod point;
mod port;
mod presentation;
pub mod profiles;
mod route;
pub mod scalar;
mod schema;
mod secondary;
mod section;
mod selection;
mod site;
mod source;
mod write_rule;

use std::{collections::HashMap, path::Path};

pub use errors::{Errors, Flaw};
pub use layout::TYPES;
pub use port::parse_port;
pub use route::{PROTOCOLS, slave_ids};
pub use schema::json_schema;
use source::{Environment, Format, Tree};

use crate::model::{Name, Site};

/// A site, and what else a command needs to read addresses as the config does.
#[derive(Debug)]
pub struct Loaded {
    pub site: Site,
    /// By device.
    pub address_modes: HashMap<Name, address::AddressMode>,
}

/// Reads a config file, the profiles that it uses, and the `FIELDPOLL__` overrides.
pub fn load(path: &Path) -> Result<Site, Errors> {
    load_in_full(path).map(|loaded| loaded.site)
}

pub fn load_in_full(path: &Path) -> Result<Loaded, Errors> {
    load_with(path, &Environment::of_process())
}

/// Reads TOML text whose relative paths start at `base_dir`. The environment plays no part.
pub fn from_toml(text: &str, base_dir: &Path) -> Result<Site, Errors> {
    let mut tree = Tree::default();
    let root = tree.add_text("config", text, Format::Toml);
    site::read(tree, root, base_dir, base_dir.join("state")).map(|loaded| loaded.site)
}

fn load_with(path: &Path, environment: &Environment) -> Result<Loaded, Errors> {
    let mut tree = Tree::default();
    let root = match tree.add_file(path) {
        Ok(root) => root.map(|root| environment.lay_over(&mut tree, root)),
        Err(flaw) => return Err(Errors::about_file(path, flaw)),
    };
    let path = std::path::absolute(path).unwrap_or_else(|_| path.into());
    site::read(tree, root, path.parent().unwrap_or(&path), environment.state_dir())
}

#[cfg(test)]
mod tests;
