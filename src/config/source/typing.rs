//! What input methods and word processors type in place of ASCII.

use std::borrow::Cow;

/// The ASCII that a character stands for; `None` for an invisible one.
pub fn fold_char(character: char) -> Option<char> {
    match character {
        '\u{200B}'..='\u{200F}' | '\u{2060}' | '\u{FEFF}' => None,
        '\u{A0}' | '\u{2002}'..='\u{200A}' | '\u{202F}' | '\u{3000}' => Some(' '),
        '\u{2010}'..='\u{2015}' | '\u{2212}' | '\u{30FC}' => Some('-'),
        '\u{FF01}'..='\u{FF5E}' => char::from_u32(u32::from(character) - 0xFEE0),
        _ => Some(character),
    }
}

/// A name, number or keyword as it was meant: in ASCII, with no space around it.
pub fn fold(text: &str) -> Cow<'_, str> {
    if text.is_ascii() {
        return text.trim().into();
    }
    text.chars().filter_map(fold_char).collect::<String>().trim().to_owned().into()
}

pub fn is_curly_quote(character: char) -> bool {
    matches!(character, '‘' | '’' | '“' | '”' | '„' | '＂' | '＇' | '「' | '」')
}

/// Also drops the end-of-file mark of DOS editors.
pub fn unify_line_ends(text: &str) -> Cow<'_, str> {
    let text = text.trim_start_matches('\u{FEFF}').trim_end_matches('\u{1A}');
    if text.contains('\r') {
        text.replace("\r\n", "\n").replace('\r', "\n").into()
    } else {
        text.into()
    }
}
