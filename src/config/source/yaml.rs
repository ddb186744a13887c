//! YAML text → tree. Plain values stay as typed, so `007`, `8E1` and `on` mean what their key needs.

use std::{borrow::Cow, collections::HashMap};

use yaml_rust2::{
    parser::{Event, Parser, Tag},
    scanner::TScalarStyle,
};

use super::{Kind, NodeId, Tree, typing};
use crate::config::Flaw;

const MERGE_KEY: &str = "<<";

/// Fills the table `root`. Returns whether the document's structure is sound.
pub fn parse(tree: &mut Tree, root: NodeId, text: &str) -> bool {
    let outcome = fold_keys(text).and_then(|text| {
        Builder { tree, root, open: Vec::new(), key: None, anchors: HashMap::new() }.run(&text)
    });
    outcome.map_err(|(line, flaw)| tree.report_line(root, line, flaw)).is_ok()
}

/// Mends full-width typing in the `key: ` that starts a line. Values are folded as they are read.
fn fold_keys(text: &str) -> Result<Cow<'_, str>, (u32, Flaw)> {
    if text.is_ascii() {
        return Ok(text.into());
    }
    let mut folded = String::with_capacity(text.len());
    for (line, number) in text.lines().zip(1..) {
        let content = line.trim_start();
        let indent = line.strip_suffix(content).unwrap_or_default();
        if content.is_empty() || content.starts_with(['#', '＃']) {
            folded.extend(indent.chars().filter_map(typing::fold_char));
            folded.extend([&content.replacen('＃', "#", 1), "\n"]);
            continue;
        }
        if indent.contains('\u{3000}') {
            let flaw =
                Flaw::new("the indentation holds a full-width space, whose depth is unclear");
            return Err((number, flaw.mend("indent with ordinary spaces")));
        }
        folded.extend(indent.chars().filter_map(typing::fold_char));
        let is_key = |key: &str| {
            typing::fold(key).chars().all(|c| c.is_ascii_alphanumeric() || "_-".contains(c))
        };
        match content.split_once([':', '：']) {
            Some((key, value)) if is_key(key) && !content.is_ascii() => {
                let value = match value.contains(['"', '\'']) {
                    true => value.trim().to_owned(),
                    false => value.replace("\u{3000}#", " #").trim().to_owned(),
                };
                folded.extend([&typing::fold(key), ": ", &value]);
            }
            _ => folded.push_str(content),
        }
        folded.push('\n');
    }
    Ok(folded.into())
}

struct Builder<'a> {
    tree: &'a mut Tree,
    root: NodeId,
    /// Tables and lists that have not ended, each with its anchor.
    open: Vec<(NodeId, usize)>,
    /// The key that waits for its value, and its line.
    key: Option<(String, u32)>,
    anchors: HashMap<usize, NodeId>,
}

impl Builder<'_> {
    fn run(mut self, text: &str) -> Result<(), (u32, Flaw)> {
        let mut parser = Parser::new_from_str(text);
        loop {
            let (event, marker) = parser.next_token().map_err(|error| {
                let flaw = Flaw::new(format!("not valid YAML: {}", error.info())).mend(
                    "indent with spaces, put a space after each colon, and quote text that has \
                     signs such as : # * & [ {",
                );
                (error.marker().line() as u32, flaw)
            })?;
            if event == Event::StreamEnd {
                return Ok(());
            }
            let line = marker.line() as u32;
            self.take(event, line).map_err(|flaw| (line, flaw))?;
        }
    }

    fn take(&mut self, event: Event, line: u32) -> Result<(), Flaw> {
        match event {
            Event::Scalar(.., Some(tag))
            | Event::MappingStart(_, Some(tag))
            | Event::SequenceStart(_, Some(tag))
                if !is_standard(&tag) =>
            {
                return Err(Flaw::new("YAML tags such as !secret and !include are not supported")
                    .mend("quote text that starts with !; for a secret use mqtt.password_file"));
            }
            Event::Scalar(text, ..) if self.open.is_empty() && text.is_empty() => {}
            Event::Scalar(text, ..) if self.wants_key() => {
                self.key = Some((typing::fold(&text).into_owned(), line));
            }
            Event::Scalar(text, style, anchor, tag) => {
                let kind = match text.as_str() {
                    _ if style != TScalarStyle::Plain || tag.is_some() => Kind::Text,
                    "" | "~" | "null" => Kind::Empty,
                    _ => Kind::Bare,
                };
                let id = self.add(line, kind, &text)?;
                self.remember(anchor, id);
            }
            Event::MappingStart(anchor, _) if self.open.is_empty() => {
                if self.tree.entry(self.root).children().next().is_some() {
                    return Err(Flaw::new("a second YAML document").mend("remove the --- line"));
                }
                self.open.push((self.root, anchor));
            }
            Event::MappingStart(anchor, _) => self.start(line, Kind::Table, anchor)?,
            Event::SequenceStart(anchor, _) => self.start(line, Kind::List, anchor)?,
            Event::MappingEnd | Event::SequenceEnd => {
                if let Some((id, anchor)) = self.open.pop() {
                    self.merge(id)?;
                    self.remember(anchor, id);
                }
            }
            Event::Alias(anchor) => {
                let original = self.anchors.get(&anchor).copied();
                let original =
                    original.ok_or_else(|| Flaw::new("an alias inside its own anchor"))?;
                let entry = self.tree.entry(original);
                let (kind, text) = (entry.kind(), entry.raw().clone());
                let copy = self.add(line, kind, &text)?;
                self.tree.copy_children(original, copy)?;
            }
            _ => {}
        }
        Ok(())
    }

    fn wants_key(&self) -> bool {
        let in_table = |(id, _): &(NodeId, usize)| self.tree.entry(*id).kind() == Kind::Table;
        self.key.is_none() && self.open.last().is_some_and(in_table)
    }

    fn start(&mut self, line: u32, kind: Kind, anchor: usize) -> Result<(), Flaw> {
        let id = self.add(line, kind, "")?;
        self.open.push((id, anchor));
        Ok(())
    }

    fn add(&mut self, line: u32, kind: Kind, text: &str) -> Result<NodeId, Flaw> {
        let Some(&(parent, _)) = self.open.last().filter(|_| !self.wants_key()) else {
            return Err(Flaw::new("expected `key: value`")
                .mend("quote text that starts with { or [; TOML needs a name ending in .toml"));
        };
        let (key, line) = self.key.take().unwrap_or((String::new(), line));
        self.tree.add(parent, &key, line, kind, text)
    }

    fn remember(&mut self, anchor: usize, id: NodeId) {
        if anchor != 0 {
            self.anchors.insert(anchor, id);
        }
    }

    /// Replaces a table's `<<` by the keys of the tables that it names.
    fn merge(&mut self, table: NodeId) -> Result<(), Flaw> {
        let Some(merge) = self.tree.entry(table).get(MERGE_KEY) else { return Ok(()) };
        let sources: Vec<_> =
            if merge.kind() == Kind::List { merge.children().collect() } else { vec![merge] };
        if sources.iter().any(|source| source.kind() != Kind::Table) {
            return Err(Flaw::new("`<<` takes a table or a list of tables"));
        }
        let sources: Vec<NodeId> = sources.iter().map(|source| source.id()).collect();
        let own = self.tree.entry(table).children().map(|child| child.id());
        let own: Vec<NodeId> = own.filter(|id| *id != merge.id()).collect();
        self.tree.set_children(table, &own);
        sources.into_iter().try_for_each(|source| self.tree.copy_children(source, table))
    }
}

fn is_standard(tag: &Tag) -> bool {
    tag.handle == "!!" || tag.handle.starts_with("tag:yaml.org")
}
