//! TOML text → tree.

use std::{borrow::Cow, cell::RefCell, collections::HashSet};

use toml_parser::{
    ErrorSink, Expected, ParseError, Raw, Source, Span,
    decoder::{Encoding, ScalarKind},
    lexer::TokenKind,
    parser::{EventReceiver, parse_document},
};

use super::{
    Kind, NodeId, Tree,
    tree::{MAX_DEPTH, too_deep},
    typing,
};
use crate::config::Flaw;

/// Fills the table `root`. Returns whether the document's structure is sound.
pub fn parse(tree: &mut Tree, root: NodeId, text: &str) -> bool {
    let text = fold_outside_quotes(text);
    let line_ends = text.match_indices('\n').map(|(offset, _)| offset as u32).collect();
    let mut builder = Builder {
        tree,
        text: &text,
        line_ends,
        root,
        section: root,
        implied: HashSet::new(),
        keys: Vec::new(),
        key_line: 0,
        open: Vec::new(),
        fatal: None,
    };
    let (mut statement, mut depth, mut is_sound) = (Vec::new(), 0_usize, true);
    // One statement at a time, because all of a large file's tokens take ten times its size.
    for token in Source::new(&text).lex() {
        statement.push(token);
        match token.kind() {
            TokenKind::LeftSquareBracket | TokenKind::LeftCurlyBracket => depth += 1,
            TokenKind::RightSquareBracket | TokenKind::RightCurlyBracket => {
                depth = depth.saturating_sub(1);
            }
            _ => {}
        }
        if depth > MAX_DEPTH {
            builder.tree.report_line(root, builder.line(token.span()), too_deep());
            return false;
        }
        if token.kind() == TokenKind::Eof || token.kind() == TokenKind::Newline && depth == 0 {
            let first_error = RefCell::new(None);
            parse_document(&statement, &mut builder, &mut |error| {
                first_error.borrow_mut().get_or_insert(error);
            });
            if let Some(error) = first_error.into_inner() {
                let span = error.unexpected().or(error.context()).unwrap_or(token.span());
                let flaw = builder.explain(&error, span);
                builder.tree.report_line(root, builder.line(span), flaw);
                is_sound = false;
            }
            if let Some(flaw) = builder.fatal.take() {
                builder.tree.report_line(root, builder.key_line, flaw);
                return false;
            }
            if builder.tree.has_too_many_errors() {
                return false;
            }
            statement.clear();
            builder.keys.clear();
            builder.open.clear();
        }
    }
    is_sound
}

/// Full-width digits, signs and spaces can only mean their ASCII twins outside strings.
fn fold_outside_quotes(text: &str) -> Cow<'_, str> {
    if text.is_ascii() {
        return text.into();
    }
    let mut folded = String::with_capacity(text.len());
    for token in Source::new(text).lex() {
        let piece = text.get(token.span().start()..token.span().end()).unwrap_or_default();
        if token.kind() == TokenKind::Atom {
            let fold = |c| if typing::is_curly_quote(c) { Some(c) } else { typing::fold_char(c) };
            folded.extend(piece.chars().filter_map(fold));
        } else {
            folded.push_str(piece);
        }
    }
    folded.into()
}

struct Builder<'a> {
    tree: &'a mut Tree,
    text: &'a str,
    line_ends: Vec<u32>,
    root: NodeId,
    /// The table of the last `[header]`.
    section: NodeId,
    /// Tables that were only named on the way to another, and may still get their own header.
    implied: HashSet<NodeId>,
    /// The dotted key being read.
    keys: Vec<Cow<'a, str>>,
    key_line: u32,
    /// Inline tables and lists that have not been closed.
    open: Vec<NodeId>,
    fatal: Option<Flaw>,
}

impl<'a> Builder<'a> {
    fn line(&self, span: Span) -> u32 {
        self.line_ends.partition_point(|&end| (end as usize) < span.start()) as u32 + 1
    }

    fn raw(&self, span: Span, encoding: Option<Encoding>) -> Raw<'a> {
        let text = self.text.get(span.start()..span.end()).unwrap_or_default();
        Raw::new_unchecked(text, encoding, span)
    }

    /// Never quotes the text, which may be a password.
    fn explain(&self, error: &ParseError, span: Span) -> Flaw {
        let expected = error.expected().unwrap_or_default().iter().filter_map(|item| match item {
            Expected::Literal("\n") => Some("a new line".into()),
            Expected::Literal(text) => Some(format!("`{text}`")),
            Expected::Description(text) => Some((*text).to_owned()),
            _ => None,
        });
        let expected = expected.collect::<Vec<_>>().join(" or ");
        let flaw = Flaw::new(format!("not valid TOML: {}", error.description()));
        let (before, after) = self.text.split_at_checked(span.start()).unwrap_or_default();
        let line = [before.rsplit('\n').next(), after.split('\n').next()];
        let holds = |test: fn(char) -> bool| line.iter().flatten().any(|part| part.contains(test));
        if holds(typing::is_curly_quote) {
            flaw.mend("replace the curly or full-width quotes with straight ones: \"")
        } else if error.description().contains("escape") {
            flaw.mend("text with a backslash goes in single quotes: 'a\\b'")
        } else if !holds(|c| matches!(c, '=' | '[' | ']' | '{' | '}')) {
            flaw.mend("write `key = value`, or start a comment with #")
        } else if holds(|c| c == '=') && !holds(|c| matches!(c, '"' | '\'' | '[' | '{')) {
            flaw.mend("text goes in quotes, as in \"8N1\" or \"1s\"; a number is like 3 or 0.5")
        } else if expected.is_empty() {
            flaw
        } else {
            flaw.mend(format!("expected {expected}"))
        }
    }

    fn add(&mut self, parent: NodeId, key: &str, kind: Kind, text: &str) -> NodeId {
        self.tree.add(parent, key, self.key_line, kind, text).unwrap_or_else(|flaw| {
            self.fatal = Some(flaw);
            parent
        })
    }

    /// Walks all but the last part of the dotted key from `table`, making tables on the way.
    fn descend(&mut self, mut table: NodeId) -> (NodeId, Cow<'a, str>) {
        let mut keys = std::mem::take(&mut self.keys);
        let last = keys.pop().unwrap_or_default();
        for key in keys {
            table = match self.tree.entry(table).get(&key) {
                Some(child) if child.kind() == Kind::Table => child.id(),
                _ => {
                    let child = self.add(table, &key, Kind::Table, "");
                    self.implied.insert(child);
                    child
                }
            };
        }
        (table, last)
    }

    fn add_value(&mut self, span: Span, kind: Kind, text: &str) -> NodeId {
        if self.keys.is_empty() {
            self.key_line = self.line(span);
        }
        let (table, key) = self.descend(self.open.last().copied().unwrap_or(self.section));
        self.add(table, &key, kind, text)
    }

    fn open_value(&mut self, span: Span, kind: Kind) -> bool {
        let value = self.add_value(span, kind, "");
        self.open.push(value);
        self.open.len() <= MAX_DEPTH
    }
}

impl EventReceiver for Builder<'_> {
    fn std_table_close(&mut self, _: Span, _: &mut dyn ErrorSink) {
        let (parent, key) = self.descend(self.root);
        self.section = match self.tree.entry(parent).get(&key).map(|table| table.id()) {
            Some(table) if self.implied.remove(&table) => {
                self.tree.set_line(table, self.key_line);
                table
            }
            _ => self.add(parent, &key, Kind::Table, ""),
        };
    }

    fn array_table_close(&mut self, _: Span, _: &mut dyn ErrorSink) {
        self.fatal = Some(
            Flaw::new("no part of the config is a [[list of tables]]")
                .mend("give each table a name, in single brackets: [device.NAME]"),
        );
    }

    fn inline_table_open(&mut self, span: Span, _: &mut dyn ErrorSink) -> bool {
        self.open_value(span, Kind::Table)
    }

    fn inline_table_close(&mut self, _: Span, _: &mut dyn ErrorSink) {
        self.open.pop();
    }

    fn array_open(&mut self, span: Span, _: &mut dyn ErrorSink) -> bool {
        self.open_value(span, Kind::List)
    }

    fn array_close(&mut self, _: Span, _: &mut dyn ErrorSink) {
        self.open.pop();
    }

    fn simple_key(&mut self, span: Span, encoding: Option<Encoding>, errors: &mut dyn ErrorSink) {
        let raw = self.raw(span, encoding);
        let mut key = Cow::Borrowed(raw.as_str());
        // An unquoted Japanese name gets the clearer message about names, later.
        if encoding.is_some() || key.is_ascii() {
            key = Cow::Borrowed("");
            raw.decode_key(&mut key, errors);
        }
        self.key_line = self.line(span);
        self.keys.push(if key.is_ascii() { key } else { typing::fold(&key).into_owned().into() });
    }

    /// A bad value leaves the structure sound, so the rest of the file is still checked.
    fn scalar(&mut self, span: Span, encoding: Option<Encoding>, _: &mut dyn ErrorSink) {
        let (raw, mut text, mut error) = (self.raw(span, encoding), Cow::Borrowed(""), None);
        let kind = raw.decode_scalar(&mut text, &mut error);
        match (error, kind) {
            (None, ScalarKind::String) => self.add_value(span, Kind::Text, &text),
            (None, _) => self.add_value(span, Kind::Bare, raw.as_str()),
            (Some(error), _) => {
                let value = self.add_value(span, Kind::Broken, "");
                self.tree.entry(value).report(self.explain(&error, span));
                value
            }
        };
    }
}
