//! `FIELDPOLL__` variables, laid over the file by the `config` crate.
//!
//! The crate's own values forget their lines and take many times the memory, so its layers hold
//! the numbers of tree nodes instead, and a table that no variable touches stays one such number.

use std::{collections::BTreeMap, ffi::OsString, path::PathBuf};

use config::{Config, ConfigError, Map, Source, Value, ValueKind};

use super::{Entry, Kind, NodeId, Tree, toml};
use crate::config::Flaw;

const PREFIX: &str = "FIELDPOLL__";
const SEPARATOR: &str = "__";
/// Keys whose text may start with a bracket without being a list or a table.
const FREE_TEXT: [&str; 11] = [
    "client_id",
    "equals",
    "expect",
    "label",
    "listen",
    "manufacturer",
    "message",
    "model",
    "password",
    "unit",
    "username",
];

#[derive(Default)]
pub struct Environment(BTreeMap<String, OsString>);

impl<V: Into<OsString>> FromIterator<(String, V)> for Environment {
    fn from_iter<I: IntoIterator<Item = (String, V)>>(variables: I) -> Self {
        Self(variables.into_iter().map(|(name, value)| (name, value.into())).collect())
    }
}

impl Environment {
    pub fn of_process() -> Self {
        std::env::vars_os().map(|(name, value)| (name.to_string_lossy().into(), value)).collect()
    }

    /// Where state is kept unless the config says otherwise.
    pub fn state_dir(&self) -> PathBuf {
        let folder = |name: &str| {
            let first = std::env::split_paths(self.0.get(name)?).next()?;
            first.is_absolute().then_some(first)
        };
        let of_user =
            || folder("XDG_STATE_HOME").or_else(|| Some(folder("HOME")?.join(".local/state")));
        folder("STATE_DIRECTORY")
            .unwrap_or_else(|| of_user().unwrap_or_else(|| "/var/lib".into()).join("fieldpoll"))
    }

    /// Applies every override to the file whose root is `file`, and returns that root.
    pub fn lay_over(&self, tree: &mut Tree, file: NodeId) -> NodeId {
        for (name, value) in &self.0 {
            let Some(path) = name.strip_prefix(PREFIX) else { continue };
            let variable = tree.add_source(&format!("environment variable {name}"));
            let applied = add_variable(tree, file, variable, path, value)
                .and_then(|()| merge(tree, file, variable).map_err(|e| Flaw::new(e.to_string())));
            if let Err(flaw) = applied {
                tree.report_line(variable, 0, flaw);
            }
        }
        file
    }
}

/// Builds the variable's own small tree, with its keys spelt as the file spells them.
fn add_variable(
    tree: &mut Tree,
    file: NodeId,
    variable: NodeId,
    path: &str,
    value: &OsString,
) -> Result<(), Flaw> {
    let value = value.to_str().ok_or_else(|| Flaw::new("the value is not UTF-8"))?;
    let mut keys = spell_path(tree.entry(file), path)?;
    let last = keys.pop().unwrap_or_default();
    let mut table = variable;
    for key in keys {
        table = tree.add(table, &key, 0, Kind::Table, "")?;
    }
    if value.starts_with(['[', '{']) && !FREE_TEXT.contains(&last.as_str()) {
        toml::parse(tree, table, &format!("{last:?} = {value}"));
        forget_lines(tree, table);
    } else {
        tree.add(table, &last, 0, Kind::Text, value)?;
    }
    Ok(())
}

fn forget_lines(tree: &mut Tree, id: NodeId) {
    tree.set_line(id, 0);
    let children: Vec<NodeId> = tree.entry(id).children().map(Entry::id).collect();
    children.into_iter().for_each(|child| forget_lines(tree, child));
}

/// Shells allow no `-` in a name and custom wants capitals, so `MY_OVEN` finds `My-Oven`.
fn spell_path(file: Entry<'_>, mut path: &str) -> Result<Vec<String>, Flaw> {
    let loose = |text: &str| text.to_ascii_lowercase().replace('-', "_");
    let (mut keys, mut table) = (Vec::new(), Some(file));
    loop {
        let starts_path = |child: &Entry<'_>| {
            path.split_at_checked(child.key().len()).is_some_and(|(head, rest)| {
                (rest.is_empty() || rest.starts_with(SEPARATOR))
                    && loose(head) == loose(child.key())
            })
        };
        let mut matches: Vec<_> =
            table.iter().flat_map(|t| t.children()).filter(starts_path).collect();
        let longest = matches.iter().map(|child| child.key().len()).max();
        matches.retain(|child| Some(child.key().len()) == longest);
        let exact = matches.iter().find(|child| path.starts_with(&**child.key()));
        table = match (exact, matches.as_slice()) {
            (Some(child), _) | (None, [child]) => Some(*child),
            (None, []) => None,
            (None, [first, second, ..]) => {
                return Err(Flaw::new(format!(
                    "could mean `{}` or `{}`",
                    first.key(),
                    second.key()
                ))
                .mend("spell the name exactly as the file does"));
            }
        };
        let key = match table {
            Some(child) => child.key().to_string(),
            None => path.split(SEPARATOR).next().unwrap_or(path).to_ascii_lowercase(),
        };
        let rest = path.get(key.len()..).and_then(|rest| rest.strip_prefix(SEPARATOR));
        keys.push(key);
        match rest {
            Some(rest) => path = rest,
            None => return Ok(keys),
        }
    }
}

/// The key under which a layer holds its root, so that the crate never reads a key as a path.
const ROOT: &str = "root";

#[derive(Clone, Debug)]
struct Layer(Value);

impl Source for Layer {
    fn clone_into_box(&self) -> Box<dyn Source + Send + Sync> {
        Box::new(self.clone())
    }

    fn collect(&self) -> Result<Map<String, Value>, ConfigError> {
        Ok(Map::from_iter([(ROOT.to_owned(), self.0.clone())]))
    }
}

fn merge(tree: &mut Tree, file: NodeId, variable: NodeId) -> Result<(), ConfigError> {
    let (below, above) = (tree.entry(file), tree.entry(variable));
    let merged = Config::builder()
        .add_source(Layer(outline(below, Some(above))))
        .add_source(Layer(outline(above, Some(below))))
        .build()?;
    adopt(tree, file, merged.get_table(ROOT)?)
}

/// A table where the other layer has one too; otherwise just the node's number.
fn outline(entry: Entry<'_>, other: Option<Entry<'_>>) -> Value {
    match other {
        Some(other) if entry.kind() == Kind::Table && other.kind() == Kind::Table => {
            let outline_child = |child: Entry<'_>| {
                (child.key().to_string(), outline(child, other.get(child.key())))
            };
            entry.children().map(outline_child).collect::<Map<String, Value>>().into()
        }
        _ => entry.id().0.into(),
    }
}

/// Makes the file's table hold what the merged outline names.
fn adopt(tree: &mut Tree, table: NodeId, merged: Map<String, Value>) -> Result<(), ConfigError> {
    let mut children = Vec::new();
    for (key, value) in merged {
        match (&value.kind, tree.entry(table).get(&key).map(Entry::id)) {
            (ValueKind::Table(_), Some(child)) => {
                adopt(tree, child, value.into_table()?)?;
                children.push(child);
            }
            _ => children.push(NodeId(value.try_deserialize()?)),
        }
    }
    tree.set_children(table, &children);
    Ok(())
}
