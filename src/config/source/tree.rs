//! A compact tree of keys and values, each of which knows where it was written.
//!
//! Nodes lie in one vector and equal texts are stored once, so a file of 50,000 points takes a few
//! megabytes, which go back to the system in one piece.

use std::{
    cell::{Cell, RefCell},
    collections::HashMap,
    sync::Arc,
};

use crate::config::errors::{Errors, Flaw, Problem};

pub const MAX_DEPTH: usize = 16;
const MAX_NODES: usize = 1_000_000;
/// A table's first keys are found by looking at each; only the rest need an index.
const UNINDEXED: usize = 8;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct NodeId(pub(super) u32);

impl NodeId {
    /// No node is the child or sibling of another at index 0, which is a root.
    const NONE: NodeId = NodeId(0);

    fn some(self) -> Option<NodeId> {
        (self != Self::NONE).then_some(self)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
struct TextId(u32);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    Table,
    List,
    /// Quoted, or from the environment.
    Text,
    /// Unquoted: a number, a flag or a YAML word, kept as it was typed.
    Bare,
    /// A YAML key with nothing after it.
    Empty,
    /// A value whose syntax error has been reported.
    Broken,
}

#[derive(Clone, Copy)]
struct Node {
    key: TextId,
    text: TextId,
    kind: Kind,
    source: u16,
    /// 0 where the source has no lines.
    line: u32,
    /// A root is its own parent.
    parent: NodeId,
    first: NodeId,
    last: NodeId,
    next: NodeId,
}

#[derive(Default)]
pub struct Tree {
    nodes: Vec<Node>,
    texts: Vec<Arc<str>>,
    text_ids: HashMap<Arc<str>, TextId>,
    index: HashMap<(NodeId, TextId), NodeId>,
    sources: Vec<Arc<str>>,
    errors: RefCell<Errors>,
    reports: Cell<usize>,
}

impl Tree {
    pub fn entry(&self, id: NodeId) -> Entry<'_> {
        Entry { tree: self, id }
    }

    /// Counts every report, repeated ones too: tells whether a piece of work met a problem.
    pub fn reports(&self) -> usize {
        self.reports.get()
    }

    pub fn has_too_many_errors(&self) -> bool {
        self.errors.borrow().is_full()
    }

    pub fn into_errors(self) -> Errors {
        self.errors.into_inner()
    }

    /// Starts a file or a variable, and returns its root table.
    pub(super) fn add_source(&mut self, name: &str) -> NodeId {
        let source = u16::try_from(self.sources.len()).unwrap_or(u16::MAX);
        self.sources.push(name.into());
        let (id, none, empty) = (NodeId(self.nodes.len() as u32), NodeId::NONE, self.intern(""));
        self.nodes.push(Node {
            key: empty,
            text: empty,
            kind: Kind::Table,
            source,
            line: 0,
            parent: id,
            first: none,
            last: none,
            next: none,
        });
        id
    }

    /// Adds a value to a table or list. One whose key is taken is reported, and left unlinked.
    pub(super) fn add(
        &mut self,
        parent: NodeId,
        key: &str,
        line: u32,
        kind: Kind,
        text: &str,
    ) -> Result<NodeId, Flaw> {
        let node = Node {
            key: self.intern(key),
            text: self.intern(text),
            kind,
            line,
            ..self.node(parent)
        };
        let id = self.push(parent, node)?;
        let is_table = self.node(parent).kind == Kind::Table;
        match self.entry(parent).get(key).filter(|_| is_table) {
            Some(first) => self.entry(id).report(
                Flaw::new(format!("given twice, first at {}", first.place()))
                    .mend("remove or rename one of them"),
            ),
            None => self.link(parent, id),
        }
        Ok(id)
    }

    /// Copies what `from` holds into `to`, but for keys that `to` has already.
    pub(super) fn copy_children(&mut self, from: NodeId, to: NodeId) -> Result<(), Flaw> {
        let children: Vec<NodeId> = self.entry(from).children().map(Entry::id).collect();
        for child in children {
            let (target, key) = (self.entry(to), self.entry(child).key());
            if target.kind() == Kind::List || target.get(key).is_none() {
                let copy = self.push(to, self.node(child))?;
                self.link(to, copy);
                self.copy_children(child, copy)?;
            }
        }
        Ok(())
    }

    /// Makes `children` the whole content of `table`.
    pub(super) fn set_children(&mut self, table: NodeId, children: &[NodeId]) {
        let old_keys: Vec<TextId> = self.entry(table).children().map(|c| c.node().key).collect();
        for key in old_keys {
            self.index.remove(&(table, key));
        }
        self.node_mut(table).first = NodeId::NONE;
        self.node_mut(table).last = NodeId::NONE;
        for &child in children {
            self.node_mut(child).next = NodeId::NONE;
            self.node_mut(child).parent = table;
            self.link(table, child);
        }
    }

    pub(super) fn set_line(&mut self, id: NodeId, line: u32) {
        self.node_mut(id).line = line;
    }

    /// Reports a problem of the source that `root` belongs to.
    pub(super) fn report_line(&self, root: NodeId, line: u32, flaw: Flaw) {
        self.report(self.node(root).source, line, None, flaw);
    }

    fn report(&self, source: u16, line: u32, key: Option<String>, flaw: Flaw) {
        let file = self.sources[usize::from(source)].clone();
        self.reports.set(self.reports.get() + 1);
        self.errors.borrow_mut().add(Problem { file, line: (line > 0).then_some(line), key, flaw });
    }

    fn push(&mut self, parent: NodeId, node: Node) -> Result<NodeId, Flaw> {
        if self.nodes.len() >= MAX_NODES {
            return Err(Flaw::new(format!("more than the limit of {MAX_NODES} keys and values"))
                .mend(
                    "put points that devices share in a profile; a YAML alias counts as a copy",
                ));
        }
        if self.entry(parent).ancestry().count() >= MAX_DEPTH {
            return Err(too_deep());
        }
        let none = NodeId::NONE;
        self.nodes.push(Node { parent, first: none, last: none, next: none, ..node });
        Ok(NodeId(self.nodes.len() as u32 - 1))
    }

    fn link(&mut self, parent: NodeId, child: NodeId) {
        let table = self.entry(parent);
        if table.kind() == Kind::Table && table.children().nth(UNINDEXED - 1).is_some() {
            self.index.insert((parent, self.node(child).key), child);
        }
        match self.node(parent).last.some() {
            Some(last) => self.node_mut(last).next = child,
            None => self.node_mut(parent).first = child,
        }
        self.node_mut(parent).last = child;
    }

    fn intern(&mut self, text: &str) -> TextId {
        if let Some(&id) = self.text_ids.get(text) {
            return id;
        }
        let (id, text) = (TextId(self.texts.len() as u32), Arc::<str>::from(text));
        self.texts.push(text.clone());
        self.text_ids.insert(text, id);
        id
    }

    fn node(&self, id: NodeId) -> Node {
        self.nodes[id.0 as usize]
    }

    fn node_mut(&mut self, id: NodeId) -> &mut Node {
        &mut self.nodes[id.0 as usize]
    }
}

pub(super) fn too_deep() -> Flaw {
    Flaw::new(format!("nested deeper than the limit of {MAX_DEPTH} levels"))
}

/// A key and its value, or an item of a list.
#[derive(Clone, Copy)]
pub struct Entry<'t> {
    pub tree: &'t Tree,
    id: NodeId,
}

impl<'t> Entry<'t> {
    pub fn id(self) -> NodeId {
        self.id
    }

    pub fn kind(self) -> Kind {
        self.node().kind
    }

    pub fn key(self) -> &'t Arc<str> {
        &self.tree.texts[self.node().key.0 as usize]
    }

    /// The text of a plain value, exactly as written.
    pub fn raw(self) -> &'t Arc<str> {
        &self.tree.texts[self.node().text.0 as usize]
    }

    pub fn line(self) -> Option<u32> {
        Some(self.node().line).filter(|line| *line > 0)
    }

    /// `file:line`, to point at this entry from a message about another.
    pub fn place(self) -> String {
        let file = &self.tree.sources[usize::from(self.node().source)];
        self.line().map_or_else(|| file.to_string(), |line| format!("{file}:{line}"))
    }

    pub fn children(self) -> impl Iterator<Item = Entry<'t>> {
        let ids = std::iter::successors(self.node().first.some(), move |&id| {
            self.tree.node(id).next.some()
        });
        ids.map(move |id| self.tree.entry(id))
    }

    pub fn get(self, key: &str) -> Option<Entry<'t>> {
        let mut children = self.children();
        let found = children.by_ref().take(UNINDEXED).find(|child| **child.key() == *key);
        found.or_else(|| {
            children.next()?;
            let id = self.tree.index.get(&(self.id, *self.tree.text_ids.get(key)?))?;
            Some(self.tree.entry(*id))
        })
    }

    pub fn report(self, flaw: Flaw) {
        let mut keys: Vec<String> = self.ancestry().filter_map(Entry::shown_key).collect();
        keys.reverse();
        let path = (!keys.is_empty()).then(|| keys.join("."));
        self.tree.report(self.node().source, self.node().line, path, flaw);
    }

    /// A mistyped `password:secret` or `password secret` is a key too, so a key is cut there.
    fn shown_key(self) -> Option<String> {
        let is_shown = |c: &char| !c.is_control() && !matches!(c, ':' | '=' | ' ');
        let shown: String = self.key().chars().take_while(is_shown).take(80).collect();
        let ellipsis = if shown.len() < self.key().len() { "…" } else { "" };
        (!self.key().is_empty()).then(|| shown + ellipsis)
    }

    /// This entry and those above it, up to the root.
    fn ancestry(self) -> impl Iterator<Item = Entry<'t>> {
        std::iter::successors(Some(self), |entry| {
            let parent = entry.node().parent;
            (parent != entry.id).then(|| entry.tree.entry(parent))
        })
    }

    fn node(self) -> &'t Node {
        &self.tree.nodes[self.id.0 as usize]
    }
}
