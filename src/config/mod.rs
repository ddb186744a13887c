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

use std::path::Path;

pub use errors::{Errors, Flaw, closest};
pub use port::parse_port;
pub use schema::json_schema;
use source::{Environment, Format, Tree};

use crate::model::Site;

/// Reads a config file, the profiles that it uses, and the `FIELDPOLL__` overrides.
pub fn load(path: &Path) -> Result<Site, Errors> {
    load_with(path, &Environment::of_process())
}

/// Reads TOML text whose relative paths start at `base_dir`. The environment plays no part.
pub fn from_toml(text: &str, base_dir: &Path) -> Result<Site, Errors> {
    let mut tree = Tree::default();
    let root = tree.add_text("config", text, Format::Toml);
    site::read(tree, root, base_dir, base_dir.join("state"))
}

fn load_with(path: &Path, environment: &Environment) -> Result<Site, Errors> {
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
