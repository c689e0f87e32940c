//! The one place where a file's bytes become text.

/// Decodes UTF-8 or UTF-16, with or without a byte-order mark, and turns every line ending into `\n`.
///
/// Other encodings cannot be told apart, so they are refused, naming the line.
pub fn decode_text(bytes: &[u8]) -> Result<String, String> {
    let text = match bytes {
        [0xFF, 0xFE, rest @ ..] => utf16(rest, u16::from_le_bytes)?,
        [0xFE, 0xFF, rest @ ..] => utf16(rest, u16::from_be_bytes)?,
        [1..=255, 0, ..] => utf16(bytes, u16::from_le_bytes)?,
        [0, 1..=255, ..] => utf16(bytes, u16::from_be_bytes)?,
        _ => std::str::from_utf8(bytes).map(str::to_owned).map_err(|_| {
            format!("line {} is not UTF-8; save the file as UTF-8", first_line_not_utf8(bytes))
        })?,
    };
    let text = text.trim_start_matches('\u{feff}').trim_end_matches('\u{1a}');
    Ok(text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace('\r', "\n"))
}

pub(crate) fn first_line_not_utf8(bytes: &[u8]) -> usize {
    let valid = std::str::from_utf8(bytes).err().map_or(0, |error| error.valid_up_to());
    1 + bytes[..valid].iter().filter(|&&byte| byte == b'\n').count()
}

fn utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Result<String, String> {
    let (pairs, rest) = bytes.as_chunks::<2>();
    let text: Option<String> = char::decode_utf16(pairs.iter().copied().map(unit)).map(Result::ok).collect();
    text.filter(|text| rest.is_empty() && !text.contains('\0'))
        .ok_or_else(|| "the file is neither UTF-8 nor whole UTF-16; save it as UTF-8".to_owned())
}

/// A hint that names the likeliest of `known`, or else lists them.
pub fn suggest<'a>(word: &str, known: impl IntoIterator<Item = &'a str>) -> String {
    let known: Vec<&str> = known.into_iter().collect();
    let word: String = word.chars().take(64).flat_map(char::to_lowercase).collect();
    let distance = |name: &str| strsim::damerau_levenshtein(&word, &name.to_lowercase());
    match known.iter().min_by_key(|name| distance(name)) {
        Some(name) if distance(name) <= 1.max(name.len() / 3) => format!("did you mean `{name}`?"),
        Some(_) => format!("expected one of: {}", known[..known.len().min(20)].join(", ")),
        None => "the catalog defines none".to_owned(),
    }
}

/// Whether an id has been through a spreadsheet as a number: `17.0`, `1,234` or `1.23E+11`.
pub fn is_reformatted_number(cell: &str) -> bool {
    let is_digits = |text: &str| !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit());
    let parts: Vec<&str> = cell.split(['.', ',', ' ', '\'']).collect();
    let is_grouped = |parts: &[&str]| parts[0].len() <= 3 && parts[1..].iter().all(|part| part.len() == 3);
    match &parts[..] {
        [whole @ .., last] if !whole.is_empty() && parts.iter().all(|part| is_digits(part)) => {
            is_grouped(&parts)
                || (last.bytes().all(|byte| byte == b'0') && (whole.len() == 1 || is_grouped(whole)))
        }
        // Hex can be all digits but for one `e`.
        _ => {
            cell.contains(['E', 'e'])
                && cell.contains(['+', '.', ','])
                && cell.replace(',', ".").parse::<f64>().is_ok()
        }
    }
}

/// The name of a character that comes with pasted text, and passes for another or for none.
pub fn lookalike(c: char) -> Option<&'static str> {
    match c {
        '\u{a0}' | '\u{2007}' | '\u{202f}' => Some("a no-break space"),
        '\u{200b}'..='\u{200f}' | '\u{2060}' | '\u{feff}' | '\u{ad}' => Some("an invisible character"),
        '\u{2018}'..='\u{201f}' => Some("a curly quote"),
        '\u{2010}'..='\u{2015}' | '\u{2212}' => Some("a typographic dash"),
        _ if c.is_whitespace() && !c.is_ascii() => Some("a typographic space"),
        _ => None,
    }
}

/// The first such character of `text`, named with its code.
pub fn first_lookalike(text: &str) -> Option<String> {
    text.chars().find_map(|c| Some(format!("{} (U+{:04X})", lookalike(c)?, u32::from(c))))
}
